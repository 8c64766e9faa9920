"""Compiling a program once, and keeping it."""

import hashlib
import os
import platform
import re
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from filelock import FileLock

from gpformula.errors import SamplingError
from gpformula.samplers.nuts.engines.cmdstan.installation import Installation

_SUFFIX = ".exe" if sys.platform == "win32" else ""
_PLAIN_PATH = re.compile(r"([A-Za-z]:)?[\w./][\w./~-]*")


def compiled(code: str, cmdstan: Installation, cache: Path) -> Path:
    """The executable for `code`, from the folder `cache` or else built and put there."""
    key = hashlib.sha256(code.encode() + platform.machine().encode() + cmdstan.identity())
    program = cache / (key.hexdigest()[:32] + _SUFFIX)
    if not program.exists():
        cache.mkdir(parents=True, exist_ok=True)
        # One lock for all programs: builds share object files inside CmdStan's own folder.
        with _exclusive(cache / "lock"):
            if not program.exists():
                _sweep(cache)
                _build(code, cmdstan, program)
    return program


def _sweep(cache: Path) -> None:
    """Remove what builds left behind, a day ago or more, when their Python was killed."""
    for folder in cache.glob("gpformula-*"):
        with suppress(OSError):
            if time.time() - folder.stat().st_mtime > 24 * 3600:
                shutil.rmtree(folder)


def _for_make(path: Path, cmdstan: Installation) -> str | None:
    """A way to write `path` that make can read, which rules out spaces and the like.

    A user's name with a space is in every absolute path, but not in the way from CmdStan's folder.
    """
    ways = [path.as_posix()]
    with suppress(ValueError):  # no way leads from one drive to another
        ways.append(Path(os.path.relpath(path.resolve(), cmdstan.folder)).as_posix())
    return next((way for way in ways if _PLAIN_PATH.fullmatch(way)), None)


def _building_site(cache: Path, cmdstan: Installation) -> Path:
    places = (cache, Path(tempfile.gettempdir()), Path("/tmp"), cmdstan.folder)
    for place in places:
        if os.access(place, os.W_OK) and _for_make(place / "model", cmdstan):
            return place
    raise SamplingError(
        "CmdStan's make cannot build in a folder with spaces or punctuation in its path, such as "
        f"{cache}. Set the environment variable TMPDIR to a folder with a plain name."
    )


def _build(code: str, cmdstan: Installation, program: Path) -> None:
    site = _building_site(program.parent, cmdstan)
    with (
        tempfile.TemporaryDirectory(prefix="gpformula-", dir=site) as building,
        tempfile.TemporaryDirectory(prefix="gpformula-", dir=program.parent) as arriving,
    ):
        target = Path(building, "model" + _SUFFIX)
        target.with_suffix(".stan").write_text(code, encoding="utf-8")
        _make(cmdstan, target)
        # The last step is a rename, so a program in the cache is always whole.
        os.replace(shutil.move(target, Path(arriving, target.name)), program)


def _make(cmdstan: Installation, target: Path) -> None:
    log = target.with_suffix(".log")
    with log.open("wb") as output:
        try:
            make = subprocess.Popen(
                [cmdstan.make(), "-s", str(_for_make(target, cmdstan))],
                cwd=cmdstan.folder,
                env={**cmdstan.environment(), "TMPDIR": str(target.parent)},
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=subprocess.STDOUT,
                start_new_session=True,
            )
        except OSError as error:
            advice = cmdstan.conda_advice() or "they are not installed: install them"
            raise SamplingError(
                f"CmdStan needs make and a C++ compiler, and make could not be run ({error}). Most "
                f'likely {advice}. The default back end, backend="stanli", needs neither.'
            ) from None
        try:
            while make.poll() is None:
                time.sleep(0.05)
        finally:
            if make.poll() is None:
                _stop_with_children(make)
    if make.returncode != 0:
        said = log.read_text(encoding="utf-8", errors="replace").strip()[-2000:]
        if re.search("(Syntax|Semantic) error", said):
            cause = "it has a mistake, or uses a part of Stan that is newer than this CmdStan"
        elif inactive := cmdstan.conda_advice():
            cause = inactive
        else:
            cause = f"the C++ compiler is missing, or `make build` must be run in {cmdstan.folder}"
        raise SamplingError(
            f"CmdStan could not compile the program. Most likely {cause}. It said:\n{said}"
        )


def _stop_with_children(make: "subprocess.Popen[bytes]") -> None:
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/F", "/T", "/PID", str(make.pid)], capture_output=True)
    else:
        # Unlike SIGKILL, this lets make delete what it has half written in CmdStan's folder.
        with suppress(ProcessLookupError):
            os.killpg(make.pid, signal.SIGTERM)
    make.wait()


@contextmanager
def _exclusive(path: Path) -> Iterator[None]:
    """Hold a lock against other threads and processes. The system frees it if we die."""
    lock = FileLock(path)
    # Some network file systems have no locks. At worst a program is then built twice.
    with suppress(NotImplementedError, OSError):
        lock.acquire()
    try:
        yield
    finally:
        lock.release()
