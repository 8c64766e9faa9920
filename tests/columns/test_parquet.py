"""Parquet gives the table that was saved, however it was split and whoever reads it."""

import numpy as np
import pandas as pd
import pytest

from gpformula import DataError, ModelWarning
from gpformula.columns import Role, read_new, read_training
from tests.columns.helpers import labels, needs

pytest.importorskip("pyarrow")
dd = pytest.importorskip("dask.dataframe")
pl = pytest.importorskip("polars")

COLUMNS = {
    "whole": [2001, 2002, 2010],
    "fraction": [0.5, -1.25, 2.0],
    "flag": [True, False, True],
    "text": ["a b", "NA", "é"],
    "code": ["007", "7", "08"],
    "day": pd.to_datetime(["2024-01-31", "2024-02-01", "2024-03-05"]),
    "site": pd.Categorical([10, 20, 30]),
    "dose": pd.Categorical([0.5, 1.0, 2.0]),
}
WRITERS = {
    "file": lambda table, path: table.to_parquet(path),
    "pandas": lambda table, path: table.to_parquet(path, partition_cols=["x"]),
    "polars": lambda table, path: pl.from_pandas(table).write_parquet(path, partition_by="x"),
    "dask": lambda table, path: dd.from_pandas(table, 2).to_parquet(path, partition_on=["x"]),
}
NEEDS = needs(x=Role.BY, row=Role.NUMBER)


def table_of(values):
    return pd.DataFrame({"x": pd.concat([pd.Series(values)] * 2).array, "row": np.arange(6.0)})


def read(data):
    """Whether x is a factor, and its value by row, in training and as new rows."""
    schema, source = read_training(data, NEEDS)
    new = read_new(data, schema, numbers=schema.numbers, factors=schema.factors)
    return "x" in schema.factors, [
        dict(zip(x.numbers["row"], labels(x) if x.codes else x.numbers["x"], strict=True))
        for x in (source.rows, new.rows)
    ]


@pytest.mark.parametrize("writer", WRITERS)
@pytest.mark.parametrize("column", COLUMNS)
def test_a_column_keeps_its_type(tmp_path, writer, column):
    table, path = table_of(COLUMNS[column]), tmp_path / "saved"
    WRITERS[writer](table, path)
    if writer in ("polars", "dask") and column in ("site", "dose"):  # they do not save the type
        table = table.astype({"x": float})
    assert read(path) == read(table)
    # Dask cannot read Polars' folders or one of categorical floats, and takes a code for a number.
    if writer == "file" or (writer != "polars" and column not in ("code", "dose")):
        assert read(dd.read_parquet(path)) == read(table)


def test_a_partition_column_can_be_made_a_factor_under_dask(tmp_path):
    WRITERS["pandas"](table_of(COLUMNS["whole"]), tmp_path)
    frame = dd.read_parquet(tmp_path)
    assert not read(frame[frame["row"] > 0].astype({"row": float}))[0]
    assert read(frame.astype({"x": "category"}))[0]
    assert read(frame.assign(x=frame["x"].astype("category")))[0]


@pytest.mark.parametrize("writer", ["pandas", "polars"])
@pytest.mark.parametrize("values", [["u", None, "v/w"], [1.0, None, 3.0]])
def test_a_partition_of_missing_values(tmp_path, writer, values):
    WRITERS[writer](table := table_of(values), tmp_path)
    with pytest.warns(ModelWarning, match="2 in 'x'"):
        assert read(tmp_path) == read(table)


@pytest.mark.filterwarnings("ignore:.*in 'x':gpformula.ModelWarning")
@pytest.mark.parametrize(
    ("first", "second"),
    [
        ([1, 2], [2.5, 3.0]),
        ([None, None], [2.5, 3.0]),
        (pd.Series([], dtype=object), [2.5, 3.0]),
        (np.array([1, 2], "int8"), [2**40, 3]),
        (pd.Categorical(["b", "a"]), pd.Categorical(["c", "a"])),
        (pd.Categorical(["b", "a"]), ["c", "a"]),
    ],
)
def test_files_may_differ_in_a_type(tmp_path, first, second):
    pd.DataFrame({"x": first, "row": [0, 1][: len(first)]}).to_parquet(tmp_path / "1.parquet")
    pd.DataFrame({"row": [2, 3], "x": second}).to_parquet(tmp_path / "000002_0")
    (tmp_path / "_SUCCESS").touch()
    (tmp_path / "README.txt").write_text("Notes")
    assert read(tmp_path) == read({"x": [*first, *second], "row": range(2 - len(first), 4)})


def test_whole_numbers_first_under_dask_and_a_damaged_file(tmp_path):
    for name, values in {"1": [1, 2, 3], "2": [0.5, 1, 2]}.items():
        table_of(values).eval(f"row = row + {name}0").to_parquet(tmp_path / f"{name}.parquet")
    assert read(dd.read_parquet(tmp_path)) == read(tmp_path)
    (tmp_path / "15.parquet").write_bytes(b"PAR1")
    with pytest.raises(DataError, match=r"15\.parquet' cannot be read"):
        read(tmp_path)
