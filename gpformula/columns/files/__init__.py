"""A CSV, TSV, Excel or Parquet file as a DataFrame, however it was saved."""

import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from gpformula.columns.files.delimited import read_delimited, unpacked
from gpformula.columns.files.parquet import MAGIC, read_parquet
from gpformula.columns.files.sheets import is_workbook, read_workbook
from gpformula.columns.files.values import typed
from gpformula.columns.schema import Schema
from gpformula.errors import DataError, suggestion

__all__ = ["is_path", "read_file"]


def is_path(data: object) -> bool:
    return isinstance(data, str | os.PathLike)


def read_file(
    where: str | os.PathLike[str],
    wanted: Sequence[str],
    trained: Schema | None = None,
    factors: Sequence[str] = (),
) -> pd.DataFrame:
    """The table in a file, whose format is told by its content and not by its extension.

    The header is the row that holds the `wanted` names, and only their columns get a type.
    `trained` is the schema under which the rows will be read, if they are new.
    `factors` are the columns that the model takes as factors, whatever they hold.
    """
    path = Path(os.path.expanduser(where))
    try:
        if path.is_dir():
            return read_parquet(path, wanted)
        with path.open("rb") as file:
            content = file.read(4)
            if content == MAGIC:
                return read_parquet(path, wanted)
            content += file.read()
    except FileNotFoundError:
        raise DataError(_not_found(str(where), path)) from None
    except OSError as error:
        raise DataError(
            f"The file {str(where)[:200]!r} cannot be read: {error.strerror}."
        ) from None
    if is_workbook(content):
        return typed(read_workbook(content, path.name, wanted), wanted, trained, factors)
    return typed(
        read_delimited(unpacked(content, path.name), path.name, wanted), wanted, trained, factors
    )


def _not_found(given: str, path: Path) -> str:
    if "://" in given:
        return "The data must be a table or a file on this computer, not a URL. Download it first."
    if "\n" in given:
        return "The data are text, not a path. Read them with pandas.read_csv(io.StringIO(data))."
    near = suggestion(path.name, os.listdir(path.parent)) if path.parent.is_dir() else ""
    place = "" if path.is_absolute() else f" The working directory is {os.getcwd()!r}."
    return f"There is no file {given!r}.{near}{place}"
