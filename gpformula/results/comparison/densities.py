"""Each row's log predictive density per draw, a few rows at a time."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.columns import Rows
from gpformula.design import cost
from gpformula.design.layout import FieldLayout
from gpformula.design.statistics import gaussian_rows
from gpformula.gaussian.kriging import kriged_moments, nearest_count
from gpformula.gaussian.marginal import Marginal, pick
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
        response, eta = design.outcome.evaluate(some), latent.eta(some)
        yield Piece(span, design.likelihood.log_density(response, eta, latent.scalars_at(some)).T)


def affordable_draws(fitted: Fitted, marginal: Marginal, rows: int) -> int:
    """Set by the model's size alone, so that the result does not depend on the machine."""
    if not fitted.design.space.dimension:
        return 1
    layout, own = marginal.statistics.layout, marginal.statistics.own
    wide = layout.shared_width + len(layout.zero_sum)
    # The constants stand for the many small operations on each row and each pattern of levels.
    per_row = 5e3 + wide**2 + 4 * own.shape[1] * (layout.own_width + wide)
    seconds = layout.seconds + cost.PRODUCT * (rows * per_row + 2e5 * len(own))
    if isinstance(layout, FieldLayout):
        seconds += layout.seconds + cost.PRODUCT * rows * nearest_count(layout.field) ** 2
    wanted = int(np.clip(_MOST_SECONDS / seconds, _LEAST_DRAWS, _AMPLE_DRAWS))
    return min(wanted, fitted.posterior.count)


def integrated(fitted: Fitted, marginal: Marginal, rows: Rows, seen: bool) -> Iterator[Piece]:
    """For a collapsible likelihood: given the hyperparameters and all the other training rows.

    A row's likelihood is exp(peak - τ (z - f)² / 2), and f is normal(m, v) given the training
    rows. Its expectation is exp(peak - τ (z - m)² / 2s) / √s with s = 1 + τv. If the row is itself
    a training row (`seen`), dividing it out of the normal gives exp(peak - τ (z - m)² / 2s) √s with
    s = 1 - τv, one minus its leverage.
    """
    design, layout = fitted.design, marginal.statistics.layout
    count = affordable_draws(fitted, marginal, len(rows))
    draws = thinned(fitted.posterior.count, count)
    values, scalars = pick(fitted.posterior.values, draws), pick(fitted.scalars, draws)
    # Level by level, v is itself a difference, and so has half the digits to spare.
    least = 1e-7 if layout.own else 1e-10
    keys = [key for block, _, _ in layout.own_blocks() for key in block.keys]
    level = layout.level(design.features(rows, keys), len(rows))
    order, width = np.lexsort(np.atleast_2d(level.T)), layout.own_width + layout.shared_width
    # A field is factorised anew for every chunk and draw, and its own arrays are as large as this.
    field = isinstance(layout, FieldLayout)
    entries = _MOST_ENTRIES // 10 if field else max(_CHUNK_ENTRIES, width**2 // 2)
    for span in chunks(len(rows), max(count, width), entries):
        positions = order[span]
        some = rows.take(positions)
        matrix = layout.matrix(features := design.features(some), len(some))
        target, precision, *_ = gaussian_rows(design, some)
        response = design.outcome.evaluate(some)
        form = design.likelihood.gaussian_form(response)
        assert form is not None
        at_peak = {"mu": np.broadcast_to(form[0], (count, len(some)))}
        densities = np.array(design.likelihood.log_density(response, at_peak, scalars))
        rounded = np.zeros(len(some))
        for at in range(count):
            drawn = pick(values, at)
            if field and not seen:
                mean, variance = kriged_moments(marginal, drawn, features)
            else:
                mean, variance = marginal.conditional(drawn).moments(matrix, level[positions])
            tau, sign = precision / marginal.noise(drawn) ** 2, -1 if seen else 1
            stretch = 1 + sign * tau * variance
            rounded += stretch < least
            stretch = np.maximum(stretch, least)
            densities[at] -= (sign * np.log(stretch) + tau * (target - mean) ** 2 / stretch) / 2
        yield Piece(positions, densities.T, rounded > 0.01 * count)
