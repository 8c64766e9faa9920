"""Read the training data, and fix how each column is read from then on."""

import operator
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from gpformula.columns.dask_source import DaskSource, Sample
from gpformula.columns.needs import Need, Role
from gpformula.columns.partitions import fold
from gpformula.columns.rows import Rows, relevel
from gpformula.columns.schema import Schema
from gpformula.columns.sources import MemorySource, Source
from gpformula.columns.tables import Table, as_table, dask_columns, is_dask, open_table
from gpformula.columns.training.resolve import Evidence, gather, resolve
from gpformula.columns.training.suspects import (
    warn_of_classes,
    warn_of_levels,
    warn_of_shift,
    warn_of_totals,
)
from gpformula.columns.training.tally import Tally, read_and_tally
from gpformula.columns.training.weightless import Weight, read_weightless, without_weightless
from gpformula.columns.types.factors import FactorColumn
from gpformula.errors import DataError

_NO_ROWS = "The data have no rows. Check how the table was read and filtered."
_NO_WEIGHT = "Every row has weight 0, so the data have no row with weight above 0 to fit."


def read_training(
    data: Any, needs: Sequence[Need], missing: str = "drop", weight: Weight | None = None
) -> tuple[Schema, Source]:
    """Check and read the columns that `needs` name, in the rows whose `weight` is not 0."""
    if not isinstance(missing, str) or missing not in ("drop", "raise"):
        raise DataError(f"missing must be 'drop' or 'raise', not {missing!r}.")
    wanted = list(dict.fromkeys(need.column for need in needs))
    data = as_table(
        data, wanted, factors=[each.column for each in needs if each.role is Role.FACTOR]
    )
    if is_dask(data):
        return _read_partitions(dask_columns(data, wanted), tuple(needs), missing, weight)

    table = whole = open_table(data, wanted)
    if not len(table.index):
        raise DataError(_NO_ROWS)
    warn_of_shift(data)
    zero = np.zeros(len(table.index), bool)
    if weight:
        zero = weight.is_zero(table, resolve(gather(table, weight.needs), weight.needs))
        if zero.all():
            raise DataError(_NO_WEIGHT)
        table = table.take(~zero) if zero.any() else table
    evidence = gather(table, needs)
    schema = resolve(evidence, needs)
    tally, rows = read_and_tally(table, schema)
    tally.report(schema, evidence, missing)
    schema, rows = _learn_levels(schema, evidence, rows, needs)
    warn_of_totals(table, schema, rows)
    return schema, MemorySource(rows, read_weightless(whole, zero, schema) if zero.any() else None)


def _read_partitions(
    frame: Any, needs: Sequence[Need], missing: str, weight: Weight | None
) -> tuple[Schema, Source]:
    if weight:
        own = resolve(_survey(frame[weight.columns], weight.needs, _NO_ROWS), weight.needs)
        counted = partial(without_weightless, weight, own)
        frame = frame.map_partitions(counted, meta=frame._meta, enforce_metadata=False)
    evidence = _survey(frame, needs, _NO_WEIGHT if weight else _NO_ROWS)
    schema = resolve(evidence, needs)
    tally, sample = fold(frame, partial(_second_pass, schema), _add_pairs)[0]
    tally.report(schema, evidence, missing)
    schema, rows = _learn_levels(schema, evidence, sample.rows, needs)
    return schema, DaskSource(frame, schema, tally.kept, rows, sample.drawn)


def _survey(frame: Any, needs: Sequence[Need], if_empty: str) -> Evidence:
    found = fold(frame, partial(_first_pass, needs), operator.add)
    if not found:
        raise DataError(if_empty)
    return found[0]


def _first_pass(needs: Sequence[Need], table: Table, number: int) -> list[Evidence]:
    return [gather(table, needs)]


def _second_pass(schema: Schema, table: Table, number: int) -> list[tuple[Tally, Sample]]:
    tally, rows = read_and_tally(table, schema)
    return [(tally, Sample.draw(rows, seed=number))]


def _add_pairs(left: tuple[Tally, Sample], right: tuple[Tally, Sample]) -> tuple[Tally, Sample]:
    return left[0] + right[0], left[1] + right[1]


def _learn_levels(
    schema: Schema, evidence: Evidence, rows: Rows, needs: Sequence[Need]
) -> tuple[Schema, Rows]:
    factors = {}
    for name, factor in schema.factors.items():
        declared = factor.labels(np.fromiter(evidence.storage[name].categories or (), dtype=object))
        levels = _in_order(factor, rows.levels[name], declared)
        factors[name] = replace(factor, levels=levels, declared=tuple(declared) * factor.ordered)
        warn_of_levels(factors[name])
        if any(need.classes and need.column == name for need in needs):
            warn_of_classes(factors[name], declared)
    rows = relevel(rows, {name: factor.levels for name, factor in factors.items()})
    return replace(schema, factors=factors), rows


def _in_order(factor: FactorColumn, used: tuple[str, ...], declared: list[str]) -> tuple[str, ...]:
    position = {label: place for place, label in enumerate(declared)}
    if all(label in position for label in used):
        return tuple(sorted(used, key=position.__getitem__))
    return factor.in_order(used)
