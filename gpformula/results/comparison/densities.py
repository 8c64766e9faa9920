"""Each row's log predictive density per draw, a few rows at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.columns import Rows
from gpformula.gaussian.marginal import Marginal, pick
from gpformula.gaussian.solvers.sums import gaussian_rows
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import thinned
from gpformula.results.prediction.latent import Latent
from gpformula.results.terms import choose_terms

_CHUNK_ENTRIES = 2_000_000
_MOST_ENTRIES = 400_000_000
_MOST_SECONDS = 5.0  # nominal
_LEAST_DRAWS = 100
_AMPLE_DRAWS = 1_000


class Piece(NamedTuple):
    """`densities` is rows × draws. `lost` marks the rows whose values drowned in rounding error."""

    positions: Array | slice
    densities: Array
    lost: Array | bool = False


def given_weights(fitted: Fitted, rows: Rows) -> Iterator[Piece]:
    """The log likelihood at the posterior's draws."""
    design, count = fitted.design, fitted.posterior.count
    wanted = min(count, max(_MOST_ENTRIES // len(rows), _AMPLE_DRAWS))
    latent = Latent(fitted, choose_terms(design), thinned(count, wanted))
    for span in latent.chunks(len(rows), 2 + len(design.likelihood.classes)):
        some = rows.take(span)
        response, eta = design.outcome.evaluate(some), latent.seen(some)
        yield Piece(span, design.likelihood.log_density(response, eta, latent.scalars_at(some)).T)


def affordable_draws(fitted: Fitted, marginal: Marginal, rows: int) -> int:
    """Set by the model's size alone, so that the result does not depend on the machine."""
    if not fitted.design.space.dimension:
        return 1
    seconds = marginal.solver.moments_seconds + rows * marginal.layout.row_seconds
    wanted = int(np.clip(_MOST_SECONDS / seconds, _LEAST_DRAWS, _AMPLE_DRAWS))
    return min(wanted, fitted.posterior.count)


def integrated(fitted: Fitted, marginal: Marginal, rows: Rows, seen: bool) -> Iterator[Piece]:
    """For a collapsible likelihood: given the hyperparameters and all the other training rows.

    A row's likelihood is exp(peak - τ (z - f)² / 2), and f is normal(m, v) given the training
    rows. Its expectation is exp(peak - τ (z - m)² / 2s) / √s with s = 1 + τv. If the row is itself
    a training row (`seen`), dividing it out of the normal gives exp(peak - τ (z - m)² / 2s) √s with
    s = 1 - τv, one minus its leverage. Correlated rows are first made independent of the others.
    """
    design, layout, solver = fitted.design, marginal.layout, marginal.solver
    count = affordable_draws(fitted, marginal, len(rows))
    draws = thinned(fitted.posterior.count, count)
    values, scalars = pick(fitted.posterior.values, draws), pick(fitted.scalars, draws)
    # Level by level, v is itself a difference, and so has half the digits to spare.
    least = 1e-7 if layout.local or not solver.independent else 1e-10
    width = layout.local_width + layout.global_width
    # The solver factorises anew for every chunk and draw, so a chunk's work must outweigh that.
    entries = max(
        _CHUNK_ENTRIES, int(max(count, width) * solver.moments_seconds / layout.row_seconds)
    )
    spans = chunks(len(rows), max(count, width), min(entries, _MOST_ENTRIES // 10))
    for span in spans if solver.independent else [slice(0, len(rows))]:
        features = design.features(some := rows.take(span))
        matrix = layout.matrix(features, len(some), spare=1)
        level = (layout.level if seen else layout.locate)(features, len(some))
        matrix[:, -1], precision, *_ = gaussian_rows(design, some)
        response = design.outcome.evaluate(some)
        form = design.likelihood.gaussian_form(response)
        assert form is not None
        at_peak = {"mu": np.broadcast_to(form[0], (count, len(some)))}
        densities = np.array(design.likelihood.log_density(response, at_peak, scalars))
        rounded, sign = np.zeros(len(some)), -1 if seen else 1
        for at in range(count):
            conditional = marginal.conditional(drawn := pick(values, at))
            alone, factor = solver.decorrelated(matrix, conditional.roots)
            mean, variance = conditional.moments(alone[:, :-1], level)
            tau = factor * precision / marginal.noise(drawn) ** 2
            stretch = 1 + sign * tau * variance
            rounded += stretch < least
            stretch = np.maximum(stretch, least)
            misfit = tau * (alone[:, -1] - mean) ** 2 / stretch
            densities[at] += (np.log(factor) - sign * np.log(stretch) - misfit) / 2
        yield Piece(span, densities.T, rounded > 0.01 * count)
