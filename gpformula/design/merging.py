"""Rows that share every feature, merged into one."""

from typing import NamedTuple

from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Rows
from gpformula.design.design import Design
from gpformula.families import Likelihood, Response

# Merging pays if it leaves at most this share of the rows.
_WORTH_MERGING = 0.75


class MergedRows(NamedTuple):
    likelihood: Likelihood
    response: Response
    features: dict[str, Array]
    size: int


def merged_rows(design: Design, rows: Rows, merge: bool = True) -> MergedRows:
    """With one row for those that share every feature, where the likelihood allows."""
    response, features = design.outcome.evaluate(rows), design.features(rows)
    cell, first = distinct_rows(features.values(), len(rows))
    worthwhile = merge and len(first) < _WORTH_MERGING * len(rows)
    if worthwhile and (merged := design.likelihood.merged(response, cell)):
        return MergedRows(*merged, {key: x[first] for key, x in features.items()}, len(first))
    return MergedRows(design.likelihood, response, features, len(rows))
