"""The file format: files of earlier releases, the registry, and the values that it can hold."""

import dataclasses
import datetime
import decimal
import importlib
import inspect
import json
import pkgutil
import typing
import uuid
import zipfile

import numpy as np
import pandas as pd
import pytest

import gpformula as gpf
from gpformula.columns import Source
from gpformula.columns.dask_source import DaskSource
from gpformula.design import Block, LinearBlock, TermBlock
from gpformula.design.design import Feature
from gpformula.design.observed import RowMap
from gpformula.design.units import Scale
from gpformula.families.likelihood.mapped import PredictorMap
from gpformula.results.fitted import Fitted
from gpformula.results.storage import codec
from gpformula.results.storage.codec import Decoder, Encoder, stored_fields
from gpformula.results.storage.format import FORMAT, MIGRATIONS, NEW_FIELDS, RECORDS
from tests.results.saved import make

SAVED = sorted(make.HERE.glob("*.gpf"))


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    """By name: the kept files, and fresh ones of the models that no release has written yet."""
    folder = tmp_path_factory.mktemp("unreleased")
    for name in make.unwritten():
        make.write(name, folder)
    return {path.stem: path for path in [*SAVED, *folder.glob("*.gpf")]}


def contents(path):
    with zipfile.ZipFile(path) as archive:
        return json.loads(archive.read("fit.json"))


def records(node):
    """The tag and the fields of each record in `node`."""
    if isinstance(node, dict):
        ((tag, node),) = node.items()
        if tag in RECORDS:
            yield tag, node
            node = list(node.values())
        else:
            node = [node]
    if isinstance(node, list):
        for each in node:
            yield from records(each)


@pytest.mark.parametrize("name", make.MODELS)
def test_a_saved_file_gives_what_it_gave(name, files):
    path = files[name]
    expected = json.loads(path.with_suffix(".json").read_text())
    fit = gpf.load(path, family=make.FAMILIES.get(path.stem))
    found = make.results(fit, expected.pop("new"))
    assert found["labels"] == expected.pop("labels")
    for name, values in expected.items():
        np.testing.assert_allclose(found[name], values, rtol=1e-7, atol=1e-9, err_msg=name)
    assert found["labels"][0] in repr(fit)


def test_the_files_hold_every_record_and_stay_small(files):
    tags = {tag for path in files.values() for tag, _ in records(contents(path))}
    assert not RECORDS.keys() - tags, "add a model that holds them to tests/results/saved/make.py"
    assert sum(path.stat().st_size for path in files.values()) < 60_000 * len(files)


@pytest.mark.parametrize("path", SAVED, ids=lambda path: path.stem)
def test_every_field_that_a_record_has_gained_is_declared(path):
    written = make.format_of(path)
    for tag, body in records(contents(path)):
        if any((older, tag) in MIGRATIONS for older in range(written, FORMAT)):
            continue  # only loading can tell what a function of the fields makes
        gained = set(stored_fields(RECORDS[tag])) - body.keys()
        declared = {name for since, owner, name in NEW_FIELDS if owner == tag and since > written}
        assert gained == declared, f"NEW_FIELDS in storage/format.py is wrong about {tag!r}"


def test_new_fields_are_of_known_formats_and_records():
    assert [key for key in NEW_FIELDS if not (1 < key[0] <= FORMAT and key[1] in RECORDS)] == []


@pytest.mark.parametrize("name", make.MODELS)
def test_a_record_that_lacks_any_field_is_refused(name, files):
    path = files[name]
    with np.load(path) as archive:
        arrays = {int(key[7:]): archive[key] for key in archive if key.startswith("arrays/")}
    decoder = Decoder(arrays.__getitem__, make.format_of(path), make.FAMILIES.get(name))
    for tag, body in dict(records(contents(path))).items():
        for lost in body:
            # A migration that reads the lost field raises KeyError, which `load` calls damage too.
            with pytest.raises((ValueError, KeyError), match=lost):
                decoder.decode({tag: {key: node for key, node in body.items() if key != lost}})


def test_the_kept_files_are_not_replaced_by_accident(tmp_path, monkeypatch, capsys):
    released = (make.HERE / "ordinal.gpf").read_bytes()
    monkeypatch.setattr(make, "HERE", tmp_path)
    (tmp_path / "ordinal.gpf").write_bytes(released)
    with pytest.raises(SystemExit):
        make.main(["ordinal"])
    assert "--overwrite" in capsys.readouterr().err
    with pytest.raises(SystemExit):
        make.main(["ordinal", "--overwrite"])
    assert "earlier release" in capsys.readouterr().err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [released]


def _package_dataclasses():
    names = (each.name for each in pkgutil.walk_packages(gpf.__path__, "gpformula."))
    members = (x for name in names for x in vars(importlib.import_module(name)).values())
    return {x for x in members if isinstance(x, type) and dataclasses.is_dataclass(x)}


def test_every_dataclass_that_a_fit_can_hold_is_registered():
    every = _package_dataclasses()

    def having(*names):
        return {
            x for x in every if all(hasattr(x, n) or n in x.__dataclass_fields__ for n in names)
        }

    stand_ins = {
        Block: {LinearBlock, TermBlock},
        Feature: having("numbers", "factors", "evaluate"),
        PredictorMap: having("with_slopes"),
        RowMap: having("observations", "finer"),
        Source: having("reduce", "in_memory") - {DaskSource},
    }
    reached, waiting = set(), [Fitted]
    while waiting:
        hint = waiting.pop()
        if hint in reached:
            continue
        reached.add(hint)
        waiting += [*typing.get_args(hint), *stand_ins.get(hint, ())]
        if isinstance(hint, type) and hint.__module__.startswith("gpformula"):
            waiting += [x for x in every if hint in x.__mro__]
        if hint in every:
            hints = typing.get_type_hints(hint)
            waiting += [hints[field.name] for field in dataclasses.fields(hint)]
    concrete = {x for x in reached & every if not (inspect.isabstract(x) or x.__name__[0] == "_")}
    assert concrete == set(RECORDS.values())


def through_json(value):
    encoder = Encoder()
    text = json.dumps(encoder.encode(value), allow_nan=False)
    assert not any(array.dtype.hasobject for array in encoder.arrays)
    return Decoder(encoder.arrays.__getitem__).decode(json.loads(text))


@pytest.mark.parametrize(
    "value",
    [
        (True, 1, 1.0, None, "1", 2**80, 0.1 + 0.2, -0.0),
        [np.inf, -np.inf, np.nan],
        {0: (1, [2]), "0": {}, (1, "a"): (), "tuple": {"array": 0}},
        (np.float64(0.1), np.float32(0.1), np.int8(3), np.True_, np.float64("nan")),
        (np.arange(3), np.array(2.5), np.zeros((0, 2))),
        "größe \ud800 \0",
    ],
    ids=ascii,
)
def test_values_keep_their_types(value):
    assert repr(through_json(value)) == repr(value)


@pytest.mark.parametrize(
    "value", [{1}, len, np.array([None]), DaskSource(None, None, 0, None, None)]
)
def test_anything_else_is_refused(value):
    with pytest.raises(gpf.Error, match="cannot be saved"):
        Encoder().encode(value)


@pytest.mark.parametrize(("meant", "unit"), [(5.0, 5.0), (lambda old: 3 * old["shift"], 6.0)])
def test_a_new_field_takes_its_declared_value_only_in_earlier_formats(meant, unit, monkeypatch):
    monkeypatch.setitem(NEW_FIELDS, (2, "scale", "unit"), meant)
    assert Decoder(None, 1).decode({"scale": {"shift": 2.0}}) == Scale(2.0, unit)
    with pytest.raises(ValueError, match=r"lacks the field scale\.unit"):
        Decoder(None, 2).decode({"scale": {"shift": 2.0}})


def test_migrations_run_from_the_files_format_on(monkeypatch):
    monkeypatch.setattr(codec, "FORMAT", 3)
    monkeypatch.setitem(codec.MIGRATIONS, (1, "scale"), lambda old: {"variance": 1 / old["tau"]})
    monkeypatch.setitem(
        codec.MIGRATIONS, (2, "scale"), lambda old: {"shift": 0.0, "unit": old["variance"] ** 0.5}
    )
    assert Decoder(None, 1).decode({"scale": {"tau": 0.25}}) == Scale(unit=2.0)
    assert Decoder(None, 2).decode({"scale": {"variance": 9.0}}) == Scale(unit=3.0)


DAYS = pd.date_range("2021-03-27", periods=3, name="day")
LABELS = [
    *(1, 2.5, "a", None, True, (1, ("b", DAYS[0])), b"\xff", pd.NA, pd.NaT, pd.Timedelta(5)),
    *(datetime.date(2020, 1, 2), datetime.time(3), decimal.Decimal("1.10"), uuid.UUID(int=7)),
]
INDEXES = {
    "range": pd.RangeIndex(9, 0, -3, name=0),
    "repeats": pd.Index([3, 3, 1], dtype="uint8", name=("a", 1)),
    "floats": pd.Index([0.5, np.nan, np.inf]),
    "booleans": pd.Index([True, False]),
    "text": pd.Index(["a", None, "é"]),
    "strings": pd.Index(["a", None], dtype="string"),
    "nullable": pd.Index([2**62 + 1, None], dtype="Int64"),
    "objects": pd.Index(LABELS, dtype=object),
    "days": DAYS,
    "seconds": pd.DatetimeIndex(["1500-01-01", None], dtype="M8[s]"),
    "zone": pd.date_range("2021-10-31", periods=5, freq="h", tz="Europe/Berlin"),
    "offset": pd.DatetimeIndex(["2020-01-01T00:00+05:30"]),
    "durations": pd.timedelta_range("1D", periods=3),
    "periods": pd.PeriodIndex(["2020Q1", None], freq="Q-MAR"),
    "months": pd.period_range("2020-01", periods=3, freq="M"),
    "intervals": pd.interval_range(0, 3, closed="left"),
    "categories": pd.CategoricalIndex(["b", None], categories=["c", "b"], ordered=True),
    "bins": pd.CategoricalIndex(pd.cut([1, 5], 2)),
    "levels": pd.MultiIndex.from_arrays(
        [["a", None, "a"], DAYS.tz_localize("UTC"), pd.Categorical([1, 2, 1])]
    ),
}


@pytest.mark.parametrize("index", INDEXES.values(), ids=INDEXES)
def test_an_index_comes_back_as_it_was(index):
    found = through_json(index)
    pd.testing.assert_index_equal(found, index, exact=True)
    assert getattr(found, "freq", None) == getattr(index, "freq", None)


def test_odd_labels_become_text():
    assert list(through_json(pd.Index([frozenset([1]), 2]))) == ["frozenset({1})", 2]
