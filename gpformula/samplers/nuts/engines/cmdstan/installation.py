"""Finding the user's CmdStan."""

import multiprocessing.util
import os
import shutil
import sys
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from gpformula.errors import SamplingError

OLDEST = (2, 35)

_CURE = (
    "Install it with `python -m cmdstanpy.install_cmdstan` (this needs make and a C++ compiler) or "
    "`conda install -c conda-forge cmdstan`, or set the environment variable CMDSTAN to its "
    'folder. The default back end, backend="stanli", needs no CmdStan and no compiler.'
)


@dataclass(frozen=True)
class Installation:
    folder: Path

    def identity(self) -> bytes:
        """Whatever a compiled program depends on here: place, version and build options."""
        # The makefile states the version. A program finds its libraries by their absolute path.
        files = (self.folder / "makefile", self.folder / "make" / "local")
        return b"\0".join([bytes(self.folder), *(f.read_bytes() for f in files if f.is_file())])

    def conda_advice(self) -> str | None:
        """What to do if this CmdStan is in a conda environment that is not the active one."""
        # Conda's CmdStan needs that environment's compiler, which only activation selects.
        home = next((up for up in self.folder.parents[1:3] if (up / "conda-meta").is_dir()), None)
        active = os.environ.get("CONDA_PREFIX")
        if home is None or (active and Path(active).resolve() == home):
            return None
        return (
            "its conda environment is not active: start Python or Jupyter after "
            f"`conda activate {home}`"
        )

    def make(self) -> str:
        windows_make = shutil.which("mingw32-make") if sys.platform == "win32" else None
        return os.environ.get("MAKE") or windows_make or "make"

    def environment(self) -> dict[str, str]:
        environment = {**os.environ, "STAN_NUM_THREADS": "1"}
        if sys.platform == "win32":
            tbb = environment.get("STAN_TBB", self.folder / "stan/lib/stan_math/lib/tbb")
            environment["PATH"] = f"{tbb}{os.pathsep}{environment.get('PATH', '')}"
        return environment


def find_cmdstan() -> Installation:
    """The CmdStan that cmdstanpy would use."""
    cmdstanpy = import_cmdstanpy()
    try:
        folder = Path(cmdstanpy.cmdstan_path()).resolve()
    except (ValueError, IndexError, OSError):
        named = os.environ.get("CMDSTAN")
        where = f" in {named}, where CMDSTAN points" if named else ""
        raise SamplingError(
            f'backend="cmdstan" needs CmdStan, and none was found{where}. {_CURE}'
        ) from None
    version = cmdstanpy.cmdstan_version()
    if version is not None and version < OLDEST:
        raise SamplingError(
            f'backend="cmdstan" needs CmdStan {OLDEST[0]}.{OLDEST[1]} or later, but {folder} '
            f"holds {version[0]}.{version[1]}. {_CURE}"
        )
    return Installation(folder)


def import_cmdstanpy() -> Any:
    first = "cmdstanpy" not in sys.modules
    try:
        import cmdstanpy
    except ImportError as error:
        raise SamplingError(
            'backend="cmdstan" needs cmdstanpy: `pip install cmdstanpy`. The default back end, '
            'backend="stanli", does not.'
        ) from error
    # Importing it makes a temporary folder that an atexit hook removes. A forked worker runs no
    # such hooks, only multiprocessing's own.
    if first and multiprocessing.parent_process() and hasattr(cmdstanpy, "_cleanup_tmpdir"):
        multiprocessing.util.Finalize(None, cmdstanpy._cleanup_tmpdir, exitpriority=0)
    return cmdstanpy
