"""Stan's own compiler as a judge of programs. stanli has it inside, but drops its warnings."""

import os
import re
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

_FOLDER = Path(os.environ["CMDSTAN"], "bin") if "CMDSTAN" in os.environ else None
STANC = os.environ.get("STANC") or shutil.which("stanc", path=_FOLDER)


@cache
def assert_nothing_deprecated(code):
    """Without a stanc, only the one deprecation that these programs are prone to is looked for."""
    block = re.search(r"^transformed parameters \{$(.*?)^\}$", code, re.M | re.S)
    assert not (block and "_lp(" in block[1]), "deprecated: _lp in transformed parameters"
    if STANC:
        assert "deprecated" not in (said := stanc_says(code)), said


def stanc_says(code):
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "program.stan")).write_text(code, encoding="utf-8")
        done = subprocess.run([STANC, path], capture_output=True, text=True, check=False)
    assert not done.returncode, done.stderr
    return " ".join(done.stderr.split())
