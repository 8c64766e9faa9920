"""Parquet files, whose columns carry their own types, and folders of them."""

import contextlib
import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any
from urllib.parse import unquote

import pandas as pd

from gpformula.columns.foreign import from_arrow
from gpformula.columns.names import candidates
from gpformula.errors import DataError

MAGIC = b"PAR1"
_NULL_PARTITION = "__HIVE_DEFAULT_PARTITION__"

#: By column, what pandas noted of its type when it wrote the file.
Declared = Mapping[str, Mapping[str, Any]]


def read_parquet(path: Path, wanted: Sequence[str]) -> pd.DataFrame:
    """A file or a folder of them. Where all `wanted` columns are there, no others are read.

    Each file is read on its own, since the files of one table need not agree on a column's type.
    """
    files = _parts(path) if path.is_dir() else [path]
    if not files:
        raise DataError(
            f"{str(path)!r} is a folder without Parquet files. Give the path of a file."
        )
    try:
        import pyarrow as pa
        from pyarrow import parquet
    except ImportError:
        raise DataError(
            f'{path.name!r} is Parquet, which needs pyarrow: pip install "gpformula[parquet]".'
        ) from None
    keys = [_partition_keys(file.relative_to(path)) for file in files]
    try:
        schemas = [parquet.read_schema(at := file) for file in files]
        stored = {name for schema in schemas for name in schema.names}
        names = list(
            dict.fromkeys(x for each in (*(s.names for s in schemas), *keys) for x in each)
        )
        if wanted and all(found := [candidates(column, names) for column in wanted]):
            names = list(dict.fromkeys(name for group in found for name in group))
        frames = []
        for at, schema in zip(files, schemas, strict=True):
            with parquet.ParquetFile(at) as part:
                own = [name for name in names if name in schema.names]
                frames.append(_frame(part.read(own, use_pandas_metadata=True)))
    except (pa.ArrowException, OSError) as error:
        raise DataError(
            f"{str(at.relative_to(path.parent))!r} cannot be read as Parquet, and may be cut short "
            f"or damaged: {error}"
        ) from None
    table, declared = _stacked(frames), _declared(schemas[0])
    for name in names:
        if name not in stored:
            texts = pd.Series([each.get(name) for each in keys], dtype=object)
            values = partition_values(texts, declared.get(name, {}))
            table[name] = values.repeat([len(frame) for frame in frames]).array
        elif name in table and declared.get(name, {}).get("pandas_type") == "categorical":
            table[name] = _categorical(table[name], declared[name])
    return table


def _parts(folder: Path) -> list[Path]:
    """The files that hold rows, without the logs, checksums and notes that writers leave."""
    found: list[Path] = []
    for place, folders, names in os.walk(folder, followlinks=True):
        folders[:] = sorted(name for name in folders if name[0] not in "._" or "=" in name)
        files = (Path(place, name) for name in sorted(names) if name[0] not in "._")
        found += filter(_is_parquet, files)
    return found


def _is_parquet(file: Path) -> bool:
    if file.suffix.lower() in (".parquet", ".parq", ".pq"):
        return True
    if not file.is_file():
        return False
    with file.open("rb") as opened:
        return opened.read(4) == MAGIC


def _partition_keys(file: Path) -> dict[str, str | None]:
    """From folders named `column=value`."""
    pairs = (folder.split("=", 1) for folder in file.parts[:-1] if "=" in folder)
    return {unquote(key): None if text == _NULL_PARTITION else unquote(text) for key, text in pairs}


def _declared(schema: Any) -> Declared:
    return {each["name"]: each for each in (schema.pandas_metadata or {}).get("columns", ())}


def declared_types(folder: Path) -> Declared:
    """Those of a folder's first file."""
    from pyarrow import parquet

    return next((_declared(parquet.read_schema(file)) for file in _parts(folder)), {})


def _frame(table: Any) -> pd.DataFrame:
    # What pandas saved gets back its index, and its Categoricals of text their order.
    if table.schema.pandas_metadata:
        return table.to_pandas(integer_object_nulls=True)
    columns = {name: from_arrow(table[name]) for name in table.column_names}
    return pd.DataFrame(columns, pd.RangeIndex(len(table)))


def _stacked(frames: list[pd.DataFrame]) -> pd.DataFrame:
    frames = [frame for frame in frames if len(frame)] or frames[:1]
    if len(frames) == 1:
        return frames[0]
    names = dict.fromkeys(name for frame in frames for name in frame)
    index = frames[0].index.append([frame.index for frame in frames[1:]])
    if all(isinstance(frame.index, pd.RangeIndex) for frame in frames):
        index = pd.RangeIndex(len(index))
    columns = {
        name: _joined([frame.get(name, pd.Series([None] * len(frame))) for frame in frames]).array
        for name in names
    }
    return pd.DataFrame(columns, index)


def _joined(parts: list[pd.Series]) -> pd.Series:
    """A Categorical stays one. It keeps its order if some part lists all the classes in it."""
    if len({part.dtype for part in parts}) == 1:
        return pd.concat(parts)
    joined = pd.concat([part.astype(object) for part in parts]).infer_objects()
    kinds = [part.dtype for part in parts if isinstance(part.dtype, pd.CategoricalDtype)]
    if not kinds:
        return joined
    widest = max(kinds, key=lambda kind: len(kind.categories))
    places = (pd.Index(widest.categories.get_indexer(kind.categories)) for kind in kinds)
    agreed = all(each.is_monotonic_increasing for each in places)
    whole = joined.dropna().isin(widest.categories).all()
    return joined.astype(widest if agreed and whole else "category")


def _categorical(values: pd.Series, declared: Mapping[str, Any]) -> pd.Series:
    """Parquet keeps the categories of text alone, and not in a folder's name. Others ascend."""
    if isinstance(values.dtype, pd.CategoricalDtype):
        return values
    text = pd.api.types.infer_dtype(values) == "string"
    ordered = (declared.get("metadata") or {}).get("ordered", False) and not text
    return values.astype(pd.CategoricalDtype(ordered=ordered))


def partition_values(texts: pd.Series, declared: Mapping[str, Any]) -> pd.Series:
    """The values in the names of folders: of the type that was declared, or that they spell."""
    kind, present = declared.get("pandas_type", ""), texts.dropna().astype(str)
    if kind in ("unicode", "string") or declared.get("numpy_type") in ("str", "string"):
        return texts
    values = texts
    if present.str.fullmatch(r"\d{4}-\d\d-\d\d([ T].+)?").all():
        zone = (declared.get("metadata") or {}).get("timezone")
        with contextlib.suppress(ValueError):
            values = pd.to_datetime(texts, format="ISO8601", utc=bool(zone))
            values = values.dt.tz_convert(zone) if zone else values
    elif present.str.lower().isin(["true", "false"]).all():
        values = present.str.lower().eq("true").astype("boolean").reindex(texts.index)
    elif not present.str.fullmatch(r"0\d+|\d{19,}").any():  # such codes stay text
        numbers = pd.to_numeric(texts, errors="coerce", dtype_backend="numpy_nullable")
        values = numbers if numbers.count() == len(present) else texts
    return _categorical(values, declared) if kind == "categorical" else values
