"""Run the CmdStan back end's tests against conda-forge's CmdStan. Other arguments go to pytest.

It needs micromamba, mamba or conda, and a Python that has gpformula[test]. Compiling takes minutes.
"""

import argparse
import os
import shutil
import subprocess
import sys
from pathlib import Path

from environment import ROOT

CHECK = (
    "from gpformula.samplers.nuts.engines import choose_engine; choose_engine('cmdstan').check()"
)


def call(*command: str | Path) -> None:
    if status := subprocess.call(command, cwd=ROOT):
        sys.exit(status)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--prefix", type=Path, help="the conda environment; made if there is none")
    parser.add_argument("--cmdstan", default="*", help="a version; by default the newest")
    options, for_pytest = parser.parse_known_args()
    name = "newest" if options.cmdstan == "*" else options.cmdstan
    prefix = (options.prefix or ROOT / ".conda" / name).resolve()
    conda = next(filter(None, map(shutil.which, ("micromamba", "mamba", "conda"))), None)
    if conda is None:
        sys.exit("This needs micromamba, mamba or conda on the PATH.")
    folder = prefix / ("Library/bin/cmdstan" if os.name == "nt" else "bin/cmdstan")
    if not folder.is_dir():
        action = "install" if (prefix / "conda-meta").is_dir() else "create"
        channel = "--override-channels", "--channel", "conda-forge"
        call(conda, action, "--yes", "--prefix", prefix, *channel, f"cmdstan={options.cmdstan}")
    os.environ["CMDSTAN"] = str(folder)
    # Only activation selects conda's compiler, which its CmdStan needs.
    python = conda, "run", "--prefix", prefix, sys.executable
    # Without a CmdStan the tests would be skipped, and so pass.
    call(*python, "-c", CHECK)
    call(*python, "-m", "pytest", "-k", "cmdstan", *for_pytest)


if __name__ == "__main__":
    main()
