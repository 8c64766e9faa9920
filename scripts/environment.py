"""The virtual environment that the scripts beside this one run in."""

import os
import subprocess
import sys
import venv
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
FOLDER = Path(os.environ.get("GPFORMULA_VENV") or ROOT / ".venv").resolve()
PYTHON = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run(*arguments: str) -> None:
    """Run the environment's Python in the checkout, and exit if it fails."""
    if status := subprocess.call([PYTHON, *arguments], cwd=ROOT):
        sys.exit(status)


def install(*extras: str) -> None:
    """Install the checkout, first making the environment if there is none."""
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit("gpformula needs Python 3.11 or later.")
    print(f"Installing gpformula into {FOLDER}", flush=True)
    # An environment that an interrupt left half made has no pip.
    if not PYTHON.with_stem("pip").exists():
        venv.create(FOLDER, with_pip=True, symlinks=os.name != "nt")
    target = f".[{','.join(extras)}]" if extras else "."
    run("-m", "pip", "install", "--quiet", "--disable-pip-version-check", "--editable", target)
