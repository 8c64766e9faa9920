"""The test of a quadrature: how far the posterior would move under a finer one.

If the log likelihood changes by d, any quantity f moves by about cov(f, d). Here d is taken to be
linear in the weights, so two gradients and the draws at hand give every shift.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Source
from gpformula.design import Design
from gpformula.design.observed import RowMap
from gpformula.gaussian.expansion.bases import Bases
from gpformula.gaussian.expansion.observations import Observations
from gpformula.gaussian.expansion.rowwise import Predictors, Rowwise
from gpformula.kernels import Values
from gpformula.sizing.stability import MOST_SHIFT

_PROBES = 500
# Halving the steps of a second-order rule removes this share of its error.
_REMOVED = 0.75


class TooCoarse(NamedTuple):
    shift: float
    finer: RowMap

    @property
    def problem(self) -> str:
        return (
            "The hazard changes too quickly for its nodes in time: finer ones would move the "
            f"posterior by {self.shift:.2g} sds, and that should be below {MOST_SHIFT}. Look for "
            "times that are heaped on a few values, or for a term that jumps with time."
        )


def _gradient(design: Design, rows: Rows, weights: Array) -> tuple[Array, Predictors]:
    """Of the log likelihood; and the map to some of the observations' predictors."""
    observations = Observations(design, rows)
    rowwise, count = Rowwise(design, observations), observations.count
    slope, curvature = observations.derivatives(rowwise.eta(weights), {})
    shares = curvature[0, 0] / curvature[0, 0].sum()
    some = np.random.default_rng(0).choice(count, _PROBES, p=shares)
    probes = Bases({key: x[some] for key, x in observations.features.items()}, _PROBES)
    return rowwise.pull_back(slope), Predictors(rowwise.layout, probes)


def quadrature_shift(
    design: Design, finer: RowMap, rows: Rows, values: Values, weights: Array
) -> float:
    """The largest, in posterior sds, of a parameter or of the log hazard where events are expected.

    `values` and `weights` are draws of the posterior.
    """
    centre = weights.mean(axis=0)
    coarse = _gradient(design, rows, centre)[0]
    fine, probes = _gradient(replace(design, row_map=finer), rows, centre)
    change = (weights - centre) @ (fine - coarse)
    watched = np.column_stack([probes.eta(weights)[0], *design.report(values, weights).values()])
    watched = watched[:, np.ptp(watched, axis=0) > 0]
    shifts = abs(change @ watched) / len(change) / watched.std(axis=0)
    return float(shifts.max(initial=0) / _REMOVED)


def too_coarse(design: Design, source: Source, values: Values, weights: Array) -> TooCoarse | None:
    """None if the rows' map to observations is exact, or close enough."""
    if not (finer := design.row_map.finer(design.outcome, source.rows)):
        return None
    shift = quadrature_shift(design, finer, source.rows, values, weights)
    return TooCoarse(shift, finer) if shift > MOST_SHIFT else None
