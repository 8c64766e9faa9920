"""Observations that share every feature, merged into one."""

from typing import NamedTuple

from gpformula.arrays import Array, distinct_rows
from gpformula.columns import Rows
from gpformula.design.design import Design
from gpformula.design.observed import Split
from gpformula.families import Likelihood, Response

# Merging pays if it leaves at most this share of the rows.
_WORTH_MERGING = 0.75


class MergedRows(NamedTuple):
    likelihood: Likelihood
    response: Response
    features: dict[str, Array]
    size: int
    split: Split | None


def merged_rows(design: Design, rows: Rows, merge: bool = True) -> MergedRows:
    """The rows' observations, with one for those that share every feature, if that is allowed."""
    likelihood, response, inputs, _, split = design.observations(rows)
    features = design.features(inputs)
    cell, first = distinct_rows(features.values(), len(inputs))
    worthwhile = merge and len(first) < _WORTH_MERGING * len(inputs)
    if worthwhile and (merged := likelihood.merged(response, cell)):
        split = split and split._replace(level=split.level[first], to=split.to[first])
        features = {key: x[first] for key, x in features.items()}
        return MergedRows(*merged, features, len(first), split)
    return MergedRows(likelihood, response, features, len(inputs), split)
