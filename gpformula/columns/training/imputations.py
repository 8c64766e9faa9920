"""Several completions of one table, read alike."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Any

from gpformula.columns.needs import Need
from gpformula.columns.rows import Rows, describe_rows, relevel
from gpformula.columns.schema import Schema
from gpformula.columns.sources import MemorySource, Source
from gpformula.columns.training.read import read_training
from gpformula.columns.training.weightless import Weight
from gpformula.errors import DataError, Error, listing


@dataclass(frozen=True, eq=False)
class Imputations:
    """The user's tables, in the place of one."""

    tables: tuple[Any, ...]


@dataclass(frozen=True, eq=False)
class ImputedSource(MemorySource):
    """It is the first table to whoever does not ask for `tables_of` it."""

    others: tuple[MemorySource, ...] = ()


def tables_of(source: Source) -> tuple[Source, ...]:
    """The rows of each completed table; or these rows, if there is only one."""
    if isinstance(source, ImputedSource):
        return MemorySource(source.rows, source.weightless), *source.others
    return (source,)


def first_table(data: Any) -> Any:
    return data.tables[0] if isinstance(data, Imputations) else data


@contextmanager
def naming_table(at: int) -> Iterator[None]:
    """An error says which table it is about."""
    try:
        yield
    except Error as error:
        error.args = (f"In tables[{at}]: {error}",)
        raise


def _check_rows(first: Rows, other: Rows) -> None:
    """Rows are paired by position. Tables cut from one long table share no labels, and may pass."""
    if len(other) != len(first):
        raise DataError(
            f"It has {len(other):,} rows to fit, and tables[0] has {len(first):,}. Every table "
            "must have the same rows, with the same values filled in."
        )
    if not other.index.equals(first.index) and other.index.isin(first.index).any():
        moved = other.index.to_numpy(object) != first.index.to_numpy(object)
        raise DataError(
            f"Its rows are not those of tables[0]: the index differs in "
            f"{describe_rows(other.index, moved)}. Give every table the same rows in one order."
        )


def _check_columns(first: Schema, other: Schema) -> None:
    for name in (*first.numbers, *first.factors):
        kinds = [(type(x.numbers.get(name)), name in x.factors) for x in (first, other)]
        if kinds[0] != kinds[1]:
            raise DataError(
                f"Column {name!r} is of another type than in tables[0]. Make it numbers, dates or "
                "a factor in every table."
            )
    for name, factor in first.factors.items():
        ours, theirs = factor.levels, other.factors[name].levels
        if apart := sorted({*ours} ^ {*theirs}):
            raise DataError(
                f"The levels of {name!r} differ from those in tables[0]: only one of the two has "
                f"{listing(apart)}. Impute a factor from the levels that were observed."
            )
        if factor.ordered and ours != theirs:
            raise DataError(f"The levels of {name!r} are in another order than in tables[0].")


def read_tables(
    data: Any, needs: Sequence[Need], missing: str, weight: Weight | None
) -> tuple[Schema, Source]:
    """As `read_training`, for `Imputations` too."""
    if not isinstance(data, Imputations):
        return read_training(data, needs, missing, weight)
    read: list[tuple[Schema, MemorySource]] = []
    for at, table in enumerate(data.tables):
        with naming_table(at):
            schema, source = read_training(table, needs, missing, weight)
            if not isinstance(source, MemorySource):
                raise DataError("Imputed tables must fit in memory: pass table.compute().")
            read.append((schema, source))
            _check_rows(read[0][1].rows, source.rows)
            _check_columns(read[0][0], schema)
    (schema, first), *others = read
    recoded = (replace(each, rows=relevel(each.rows, first.rows.levels)) for _, each in others)
    return schema, ImputedSource(first.rows, first.weightless, tuple(recoded))
