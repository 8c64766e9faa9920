"""Leave-one-out densities where a Gaussian response's residuals are correlated."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from gpformula.arrays import chunks
from gpformula.columns import Rows
from gpformula.design.blocks.residual import sources
from gpformula.design.statistics import gaussian_matrix
from gpformula.gaussian.marginal import Marginal, pick
from gpformula.gaussian.whitened import WhitenedStatistics
from gpformula.results.comparison.densities import Piece, affordable_draws
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import thinned

# One minus a row's leverage is a difference, and has no digits left below this.
_LEAST_STRETCH = 1e-7


def given_other_rows(fitted: Fitted, marginal: Marginal, rows: Rows) -> Iterator[Piece]:
    """Given the hyperparameters and all other rows, the later ones too.

    With Q the residuals' precision, all that row i adds to the others is the one independent row
    (Q[X, y])ᵢ / √Qᵢᵢ, which is then left out as any is.
    """
    statistics, design = marginal.statistics, fitted.design
    layout, count = statistics.layout, affordable_draws(fitted, marginal, len(rows))
    assert isinstance(statistics, WhitenedStatistics) and layout.residual is not None
    values = pick(fitted.posterior.values, thinned(fitted.posterior.count, count))
    matrix, level, *_ = gaussian_matrix(layout, rows)
    whitening, densities = statistics.lagged.whitening, np.empty((len(rows), count))
    source, lost = sources(whitening.starts, np.diff(whitening.indptr)), np.zeros(len(rows))
    parameters = design.blocks[layout.residual].root(values).array[:, 0]
    for at in range(count):
        drawn, entries = pick(values, at), whitening.coefficients(parameters[at])[0][source]
        root = sparse.csr_array((entries, whitening.indices, whitening.indptr))
        scale = np.sqrt(np.bincount(whitening.indices, entries**2))
        own, noise = root.T @ (root @ matrix) / scale[:, None], marginal.noise(drawn)
        mean, variance = marginal.conditional(drawn).moments(own[:, :-1], level)
        stretch = 1 - variance / noise**2
        lost += stretch < _LEAST_STRETCH
        spread = noise**2 / np.maximum(stretch, _LEAST_STRETCH)
        misfit = (own[:, -1] - mean) ** 2 * spread / noise**4
        densities[:, at] = np.log(scale) - (np.log(2 * np.pi * spread) + misfit) / 2
    densities -= np.log(design.space.by_name["sigma"].scale.unit)
    for span in chunks(len(rows), count):
        yield Piece(span, densities[span], lost[span] > 0.01 * count)
