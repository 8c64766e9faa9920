"""Contrasts: differences between the levels of a column, draw by draw."""

from dataclasses import replace
from itertools import combinations

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import DataError, Error
from gpformula.results.effects.question import AGAINST, By, Question, with_classes
from gpformula.results.effects.result import Effects
from gpformula.results.effects.scenario import Scenario
from gpformula.results.effects.spacing import FEW
from gpformula.results.panel import Dimension

_MOST_FOR_ALL_PAIRS = 4


def _pairs(question: Question, levels: Dimension, present: Array) -> list[tuple[int, int]]:
    """Positions along `levels`: each pair's base, then the level that is compared with it."""
    order = present.tolist()
    if levels.coded and levels.name not in question.given:
        reference = question.covariates.reference(levels.name)
        order.sort(key=lambda at: levels.values[at] != reference)
    if len(order) <= _MOST_FOR_ALL_PAIRS:
        return list(combinations(order, 2))
    return [(order[0], other) for other in order[1:]]


def _matched(places: Array, axis: int, pairs: list[tuple[int, int]]) -> Array:
    """As three rows: a pair's number, and two grid rows that differ in those levels alone."""
    rest = np.delete(places, axis, axis=1)
    cell = np.unique(rest[:, ::-1], axis=0, return_inverse=True)[1].ravel()
    row_at = np.full((places[:, axis].max() + 1, cell.max() + 1), -1)
    row_at[places[:, axis], cell] = np.arange(len(places))
    base, other = (row_at[[pair[side] for pair in pairs]] for side in (0, 1))
    both = (base >= 0) & (other >= 0)
    return np.array([np.nonzero(both)[0], base[both], other[both]])


def contrasts(question: Question, g: str, along: str | None, by: By, ratio: bool) -> Effects:
    compare, others = question.comparison(ratio), question.columns("by", by)
    covariates = question.covariates
    g = covariates.name("g", g)
    axes = [] if along is None else covariates.pair("along", along)
    has_levels = g in covariates.factors or g in question.given
    if not has_levels and len(np.unique(covariates.known(g))) > FEW:
        raise Error(
            f"{g} is a number, not a factor. Give the values to compare, as in "
            f"conditions={{{g!r}: [low, high]}}, or use slopes({g!r})."
        )
    scenario = Scenario(question, axes, [g, *others])
    scenario.require(g)
    grid, axis = scenario.grid, len(axes)
    levels = grid.dimensions[axis]
    pairs = _pairs(question, levels, np.unique(grid.places[:, axis]))
    pair, base, other = _matched(grid.places, axis, pairs)
    if not len(pair):
        raise DataError(
            f"No two levels of {g} occur under the same values of the other columns asked for, "
            "so there is nothing to compare. Change or drop along=, by= or conditions=."
        )
    draws = scenario.estimand.draws_of(
        len(pair),
        lambda span, rng: compare(scenario.at(other[span], rng), scenario.at(base[span], rng)),
        2,
    )
    labels = levels.labels
    contrast = Dimension.of_labels(g, [compare.label(labels[b], labels[a]) for a, b in pairs])
    places = grid.places[base]
    places[:, axis] = pair
    seen = scenario.observed(f"these are {compare.noun.split()[0]}s")
    panel = scenario.panel(":".join([g, *axes, *others]), draws, replace(seen, at=seen.at[:axis]))
    panel = replace(
        panel,
        quantity=question.compared(compare),
        dimensions=(*grid.dimensions[:axis], contrast, *grid.dimensions[axis + 1 :]),
        places=places,
        predictors={name: x[base] for name, x in grid.shown.items() if x[base].equals(x[other])},
        keys={"contrast": contrast.shown[pair]},
        null=compare.null,
        notes=tuple(note for note in panel.notes if note != AGAINST),
        intervals="prediction " * scenario.kind.noisy + "intervals",
    )
    return Effects([with_classes(panel, scenario.kind)])
