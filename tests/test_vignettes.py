"""Each vignette runs as a script and reads as a notebook, and its data can be made again."""

import os
import re
import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import pandas as pd
import pytest
from matplotlib.image import imread

ROOT = Path(__file__).parent.parent
each_vignette = pytest.mark.parametrize(
    "vignette", sorted((ROOT / "vignettes").glob("*.py")), ids=lambda path: path.stem
)


@each_vignette
def test_script_writes_its_figures_and_does_not_warn(vignette, tmp_path):
    done = subprocess.run(
        [sys.executable, vignette],
        cwd=tmp_path,
        env=os.environ | {"MPLBACKEND": "agg", "PYTHONUTF8": "1"},
        capture_output=True,
        encoding="utf-8",
        timeout=600,
    )
    assert done.returncode == 0, done.stderr
    assert "ModelWarning" not in done.stderr, done.stderr
    names = re.findall(r'savefig\(FIGURES / "(.+?)"', vignette.read_text(encoding="utf-8"))
    assert names
    for name in names:
        assert imread(tmp_path / "figures" / name)[..., :3].std() > 0, f"{name} is blank"


@each_vignette
def test_it_reads_as_a_notebook(vignette):
    notebook = jupytext.read(vignette)
    assert notebook.metadata["jupytext"]["text_representation"]["format_name"] == "percent"
    assert notebook.cells[0].source.startswith("# ")
    assert {cell.cell_type for cell in notebook.cells} == {"markdown", "code"}


def test_the_tables_are_what_their_script_makes(tmp_path):
    subprocess.run([sys.executable, shutil.copy(ROOT / "data" / "make.py", tmp_path)], check=True)
    tables = sorted((ROOT / "data").glob("*.csv"))
    assert [path.name for path in tables] == sorted(path.name for path in tmp_path.glob("*.csv"))
    for path in tables:
        made = pd.read_csv(tmp_path / path.name)
        pd.testing.assert_frame_equal(made, pd.read_csv(path), atol=2e-3)
