"""A file gives the table that it holds, however it was saved, or a message about the doubt."""

import gzip
import sys
import unicodedata

import pandas as pd
import pytest

import gpformula as gpf
from gpformula import DataError, ModelWarning
from gpformula.columns import Role, column_names, read_new, read_training
from tests.columns.helpers import days, labels, needs

CLEAN = "x,y,g,day\n1.125,1200.5,a b,2024-01-31\n2.250,-3.25,c,2024-02-01\n"
GERMAN = "x;y;g;day\n1,125;1.200,5;a b;31.01.2024\n2,250;-3,25;c;01.02.2024\n"
NEEDS = needs(x=Role.BY, y=Role.NUMBER, g=Role.LINEAR, day=Role.NUMBER)
FRAME = pd.DataFrame(
    {
        "x": [1.125, 2.25],
        "y": [1200.5, -3.25],
        "g": ["a b", "c"],
        "day": pd.to_datetime(["2024-01-31", "2024-02-01"]),
    }
)


@pytest.fixture
def saved(tmp_path):
    def save(content):
        path = tmp_path / "table.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return path

    return save


def assert_clean(path):
    schema, source = read_training(path, NEEDS)
    new = read_new(str(path), schema, numbers=schema.numbers, factors=schema.factors)
    for rows in (source.rows, new.rows):
        assert {name: values.tolist() for name, values in rows.numbers.items()} == {
            "x": [1.125, 2.25],
            "y": [1200.5, -3.25],
            "day": days("2024-01-31", "2024-02-01"),
        }
        assert labels(rows, "g") == ["a b", "c"] and list(rows.index) == [0, 1]
    assert column_names(path)[-4:] == ("x", "y", "g", "day")


SAVED = {
    "clean": CLEAN,
    "decimal commas": GERMAN,
    "tabs": GERMAN.replace(";", "\t"),
    "bars": CLEAN.replace(",", "|"),
    "spaces": CLEAN.replace("a b", '"a b"').replace(",", "  "),
    "padding": CLEAN.replace(",", " , "),
    "quoted": "\n".join('"' + line.replace(";", '","') + '"' for line in GERMAN.split("\n")[:-1]),
    "sep line": "sep=;\r\n" + GERMAN.replace("\n", "\r\n"),
    "old Mac": CLEAN.replace("\n", "\r"),
    "title": 'Survey of 5" pipes, 2024\n\n' + GERMAN,
    "padded title": "y;;;\n;;;\n" + GERMAN + ";;;\n",
    "final separators": CLEAN.replace("\n", ",\n").replace("day,", "day"),
    "header again": CLEAN.replace("\n2.250", "\nx,y,g,day\n2.250"),
    "row names": GERMAN.replace("\n1,", "\nr1;1,").replace("\n2,", "\nr2;2,"),
    "name on two lines": '"a\nb",' + CLEAN.replace("\n1.", "\n,1.").replace("\n2.", "\n,2."),
    "gzip": gzip.compress(CLEAN.encode(), mtime=0),
    **{name: GERMAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "legacy title": ("Größen\n" + GERMAN).encode("cp1252"),
}


@pytest.mark.parametrize("way", SAVED)
def test_text_files(saved, way):
    assert_clean(saved(SAVED[way]))


def test_notes_are_left_out_with_a_warning(saved):
    with pytest.warns(ModelWarning, match="as notes.*'Source: us'"):
        assert_clean(saved(CLEAN + "\nSource: us\n"))


@pytest.mark.parametrize(
    ("encoding", "name", "levels"),
    [
        ("cp1252", "g", ["Zürich", "São Paulo"]),
        ("mac_roman", "größe", ["groß", "klein"]),
        ("cp1250", "město", ["Plzeň", "Třebíč"]),
        ("cp1251", "g", ["Москва и область", "Нижний Новгород"]),
        ("cp932", "地域", ["東京", "大阪"]),
    ],
)
def test_a_guessed_encoding_is_named(saved, encoding, name, levels):
    path = saved("\n".join([name, *levels]).encode(encoding))
    with pytest.warns(ModelWarning, match=f"not in UTF-8.*{encoding}"):
        rows = read_training(path, needs(**{name: Role.FACTOR}))[1].rows
    assert labels(rows, name) == levels


def test_cells_keep_their_meaning(saved):
    zurich = unicodedata.normalize("NFD", "Zürich")
    path = saved(f"id,long,ok,g\n007,{2**60 + 1},TRUE,None\n7,{2**60},false,{zurich}\n8,1,true,NA")
    with pytest.warns(ModelWarning, match="1 in 'g'"):
        schema, source = read_training(
            path, needs(**dict.fromkeys(column_names(path), Role.FACTOR))
        )
    assert {name: labels(source.rows, name) for name in schema.factors} == {
        "id": ["007", "7"],
        "long": [str(2**60 + 1), str(2**60)],
        "ok": ["True", "False"],
        "g": ["None", "Zürich"],
    }


def test_new_rows_are_spelt_as_the_training_levels_were(saved):
    schema, _ = read_training({"g": ["1.0", "NA", "b"]}, needs(g=Role.FACTOR))
    rows = read_new(saved("g\nNA\n1.0"), schema, numbers=[], factors=["g"]).rows
    assert labels(rows, "g") == ["NA", "1.0"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "is empty"),
        ("x,y\n", "no rows"),
        ("Title\nx;z\n1;2", "no column 'y'.* are 'x', 'z'"),
        ("x,y,y\n1,2,3", "2 columns named 'y'"),
        ("x,y\n1,2\n\n3,4,5", "Line 4 .* more values than the 2 names"),
        ("Title\nx,y\n" + "1,2\n" * 600 + "3,4,5,6,7", "Line 603 "),
        ('x,y\n1,2\n3,"4\n5,6', "quote in line 3 .* never closed"),
        ("x;y\n1,234;1\n2,345;2", "could be 1234 or 1.234"),
        ("x;y\n1.234;1,5\n2.345;2,5", "could be 1234 or 1.234"),
        ("x;y\n987;1\n1.911;2", "could be 1911 or 1.911"),
        ("a   x  y\n1.5 10 20\n    11 21\n2.5 12 22", "Line 3 .* fewer values than the 3 names"),
        (b"\x89PNG\0\0\0\x01\x02\x03\x04\x05\x06\x07", "not a CSV"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "cut short"),
        (b"\xd0\xcf\x11\xe0 and no more", "as a workbook"),
    ],
)
def test_doubts_are_named(saved, content, message):
    with pytest.raises(DataError, match=message):
        read_training(saved(content), needs(x=Role.NUMBER, y=Role.NUMBER))


def test_two_spaces_enclose_an_empty_cell(saved):
    path = saved("a x y b\n1 2 3 4\n 5 6 7\n8 9 10 \n1 2 3 4\n")
    rows = read_training(path, needs(x=Role.NUMBER, y=Role.NUMBER))[1].rows
    assert rows.numbers["x"].tolist() == [2, 5, 9, 2]


@pytest.mark.parametrize("separator", ",;\t| ")
@pytest.mark.parametrize("place", [0, 1, 2])
@pytest.mark.parametrize("last", [5, 30])
def test_stray_quotes_that_swallow_rows_are_named(saved, separator, place, last):
    lines = [["y", "x"]] + [[str(2 * at), str(at)] for at in range(40)]
    for at, line in enumerate(lines):
        line.insert(place, "note" if at == 0 else '"big' if at in (4, last) else "ok")
    path = saved("".join(separator.join(line) + "\n" for line in lines))
    with pytest.warns(ModelWarning, match=f"quote in line 5 .* look like rows, {last - 4} from"):
        read_training(path, needs(x=Role.NUMBER, y=Role.NUMBER))


def test_stray_quotes_that_join_values_are_named(saved):
    with pytest.warns(ModelWarning, match="Quotes in line 3 .* join values"):
        read_training(saved('a,b,x,y\np,q,1,2\n"p,"q,3,4\n'), needs(x=Role.NUMBER))


@pytest.mark.parametrize(
    "row", ['1;2;"two\nlines; of text"', '"1\n";2;"a;b"', '1;2;"a;b"', '1;"2";']
)
def test_sound_quotes_pass(saved, row):
    assert read_training(saved(f"x;y;note\n{row}\n7;8;ok"), needs(y=Role.NUMBER))[1].n == 2


def test_labels_that_are_the_same_number_stay_apart(saved):
    path = saved("g,x\n1.1,1.1\n1.10,1.10\n1.2,1.2")
    rows = read_training(path, needs(g=Role.FACTOR, x=Role.LINEAR))[1].rows
    assert labels(rows, "g") == ["1.1", "1.10", "1.2"]
    assert rows.numbers["x"].tolist() == [1.1, 1.1, 1.2]


def test_a_missing_file_is_told_its_neighbour(saved):
    with pytest.raises(DataError, match=r"Did you mean 'table\.csv'"):
        read_training(saved(CLEAN).with_name("tabel.csv"), NEEDS)


def test_workbooks(tmp_path):
    pytest.importorskip("openpyxl")
    path = tmp_path / "book.xlsx"
    with pd.ExcelWriter(path) as book:
        pd.DataFrame({"About": ["y"]}).to_excel(book, sheet_name="Notes")
        FRAME.assign(y=["1200,5", -3.25]).to_excel(book, startrow=2, startcol=1, index=False)
        book.sheets["Sheet1"]["A1"] = "A title"
    rows = read_training(path, NEEDS)[1].rows
    assert rows.numbers["y"].tolist() == [1200.5, -3.25]
    with pd.ExcelWriter(path) as book:
        FRAME.to_excel(book, sheet_name="2023", index=False)
        FRAME.assign(y=0).to_excel(book, sheet_name="2024", index=False)
    with pytest.warns(ModelWarning, match="only '2023' is used"):
        assert_clean(path)


def test_parquet(tmp_path, monkeypatch):
    pytest.importorskip("pyarrow")
    path = tmp_path / "table.parquet"
    pytest.importorskip("polars").from_pandas(FRAME).write_parquet(path)
    assert_clean(path)
    FRAME.astype({"g": pd.CategoricalDtype(["c", "a b"], ordered=True)}).to_parquet(path)
    assert_clean(tmp_path)
    assert read_training(path, NEEDS)[0].factors["g"].levels == ("c", "a b")
    monkeypatch.setitem(sys.modules, "pyarrow", None)
    with pytest.raises(DataError, match=r"gpformula\[parquet\]"):
        read_training(path, NEEDS)


def test_a_model_takes_paths(saved):
    path = saved(GERMAN)
    options = {"priors": {"sigma": "constant(1)"}, "draws": 50, "seed": 1, "progress": False}
    by_path, by_frame = (gpf.fit("y ~ x", data, **options) for data in (path, FRAME))
    pd.testing.assert_frame_equal(by_path.predict(path), by_frame.predict(FRAME))
    assert (by_path.log_likelihood(path) == by_frame.log_likelihood()).all()
