import operator
import os

import numpy as np
import pandas as pd
import pytest

from gpformula import DataError, ModelWarning
from gpformula.columns import Role, read_new, read_training
from tests.columns.helpers import labels, needs

dask = pytest.importorskip("dask")
dd = pytest.importorskip("dask.dataframe")

NEEDS = needs(x=Role.NUMBER, g=Role.BY)


def partitions(*parts):
    frames = [pd.DataFrame(part) for part in parts]
    return dd.from_delayed([dask.delayed(f) for f in frames], meta=frames[0][:0], verify_meta=False)


def listed(source, name="x"):
    return source.reduce(lambda rows: rows.numbers[name].tolist(), operator.add)


@pytest.fixture(scope="module")
def table():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"x": rng.normal(size=60_000), "g": rng.choice(["b", "c"], 60_000)})
    table.loc[59_000, "g"] = "a"
    table.loc[10_000:29_999, "x"] = np.nan
    return table


def check_against_memory(table):
    with pytest.warns(ModelWarning) as seen:
        expected, memory = read_training(table, NEEDS)
        schema, source = read_training(dd.from_pandas(table, npartitions=7), NEEDS)
    ours, theirs = (str(item.message) for item in seen if item.category is ModelWarning)
    assert ours == theirs
    assert schema == expected
    assert source.n == 40_000 and not source.in_memory
    assert listed(source) == memory.rows.numbers["x"].tolist()
    counts = source.reduce(lambda rows: np.bincount(rows.codes["g"], minlength=3), operator.add)
    assert counts.tolist() == np.bincount(memory.rows.codes["g"]).tolist()
    return source


def test_the_sample_is_fixed_and_holds_extremes_and_levels(table):
    sample = check_against_memory(table).rows
    assert 20_000 <= len(sample) <= 20_005
    assert {table.x.idxmin(), table.x.idxmax(), 59_000} <= set(sample.index)
    assert sample.numbers["x"].tolist() == table.x[sample.index].tolist()
    assert labels(sample, "g") == table.g[sample.index].tolist()
    assert sample.index.equals(check_against_memory(table).rows.index)


def test_on_a_cluster(table):
    distributed = pytest.importorskip("distributed")

    def refuse(rows):
        raise DataError("refused in a worker")

    options = {"host": "127.0.0.1", "dashboard_address": None, "worker_dashboard_address": None}
    options["scheduler_kwargs"] = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster),
    ):
        source = check_against_memory(table)
        assert os.getpid() not in source.reduce(lambda rows: {os.getpid()}, operator.or_)
        with pytest.raises(DataError, match=r"^refused in a worker$"):
            source.reduce(refuse, max)


def test_a_late_partition_settles_the_reading():
    frame = partitions(
        {"x": ["1,234"], "day": ["01/02/1970"], "g": ["1"]},
        {"x": [], "day": [], "g": []},
        {"x": ["2,5", "3"], "day": ["01/13/1970"] * 2, "g": ["a", "b"]},
    )
    schema, source = read_training(frame, needs(x=Role.LINEAR, day=Role.LINEAR, g=Role.LINEAR))
    assert listed(source) == [1.234, 2.5, 3]
    assert listed(source, "day") == [1, 12, 12]
    assert schema.factors["g"].levels == ("1", "a", "b")


@pytest.mark.parametrize(
    ("late", "message"), [("oops", "'oops' in 1 row"), ("inf", "infinite in 1 row")]
)
def test_a_fault_in_a_late_partition(late, message):
    with pytest.raises(DataError, match=message):
        read_training(partitions({"x": ["1", "2"]}, {"x": [late]}), needs(x=Role.LINEAR))


def test_known_and_unknown_categories():
    table = pd.DataFrame({"g": ["z", "m", "m", "a"]})
    frame = dd.from_pandas(table, npartitions=2)
    for dtype, levels in [("category", "amz"), (pd.CategoricalDtype(list("mqza"), True), "mza")]:
        schema, source = read_training(frame.astype({"g": dtype}), needs(g=Role.LINEAR))
        assert schema.factors["g"].levels == tuple(levels)
        assert source.reduce(lambda rows: labels(rows, "g"), operator.add) == list(table.g)


def test_only_the_needed_columns_are_loaded():
    asked = set()

    def load(part, columns=None):
        asked.add(columns and tuple(columns))
        return pd.DataFrame({"x": [1.0], "unused": [2.0]})[columns or ["x", "unused"]]

    frame = dd.from_map(load, range(3), meta=pd.DataFrame({"x": [0.0], "unused": [0.0]})[:0])
    schema, source = read_training(frame, needs(x=Role.NUMBER))
    assert listed(source) == [1, 1, 1]
    assert len(read_new(frame, schema, numbers=["x"], factors=[]).rows) == 3
    assert asked == {("x",)}


def test_faults_of_files(tmp_path):
    path = tmp_path / "table.csv"
    path.write_text("x\n" + "1.5\n" * 200 + "oops\n")
    with pytest.raises(DataError, match="dtype=str"):
        read_training(dd.read_csv(path, blocksize=200, sample=100), needs(x=Role.NUMBER))
    path.write_text("x\n1.5\n2.5\n")
    _, source = read_training(dd.read_csv(path), needs(x=Role.NUMBER))
    path.write_text("x\n1.5\nNaN\n")
    with pytest.raises(DataError, match="other rows"):
        listed(source)


def test_no_rows(table):
    frame = dd.from_pandas(table, npartitions=2)
    with pytest.raises(DataError, match="no rows"):
        read_training(frame[frame.x > 100], NEEDS)
