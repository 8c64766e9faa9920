"""What `import gpformula` costs and offers."""

import re
import subprocess
import sys
from pathlib import Path

import gpformula as gpf


def test_import_leaves_out_matplotlib_and_arviz():
    code = "import sys, gpformula; print(*{name.partition('.')[0] for name in sys.modules})"
    imported = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert "gpformula" in imported
    assert [name for name in imported if name.startswith(("matplotlib", "arviz"))] == []


def test_the_api_page_lists_every_public_name():
    page = (Path(__file__).parent.parent / "docs" / "api.md").read_text(encoding="utf-8")
    assert set(re.findall(r"^::: gpformula\.(\w+)$", page, re.MULTILINE)) == set(gpf.__all__)
