"""Whether a stationary curve would be better with `warp=True`.

At one draw of the posterior, a term plus its working residuals is, under the model, a stationary GP
plus independent noise. That is averaged in bins, and fitted with and without a warp by Fisher
scoring. Laplace's approximation then gives the Bayes factor.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.design import KernelBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Hilbert, Warped
from gpformula.kernels.warped import STRETCHES, WARP_SD, cell_edges
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.latent import scores

# A stationary curve passes this log Bayes factor less than once in e to that power.
_STRONG = 4.0
# A curve whose range is fewer length-scales than this has no fast part.
_LEAST_SPAN = 5.0
_BINS_PER_LSCALE, _MOST_BINS, _MOST_LEVELS, _LEAST_ROWS = 3, 96, 4, 30
# A bin's mean differs from the curve at its centre by about this share of the curve's variance.
_BINNING = 1e-4
_MOST_STEPS, _SETTLED = 8, 0.2


class _Bins(NamedTuple):
    """Of one curve. `integrals` has a first row for any onset, which `contrast` subtracts."""

    integrals: Array
    contrast: Array
    mean: Array
    variance: Array


def _binned(kernel: Warped, x: Array, working: Array, precision: Array, count: int) -> _Bins:
    place = np.interp(x, kernel.edges, np.linspace(0, count - 1e-9, len(kernel.edges)))
    cell = np.unique(place.astype(int), return_inverse=True)[1]
    total = np.bincount(cell, precision)
    at, mean = (np.bincount(cell, precision * each) / total for each in (x, working))
    contrast = np.eye(len(at))
    if kernel.onset is not None:
        at, contrast = np.r_[kernel.onset, at], np.column_stack([-np.ones(len(at)), contrast])
    return _Bins(kernel.integrals(at), contrast, mean, 1 / total)


def _expansion(kernel: Warped, bins: _Bins, theta: Array) -> tuple[float, Array, Array]:
    """The log likelihood, score and information, in the log sdgp, log lscale and warps."""
    slopes = np.column_stack([np.ones(len(kernel.edges)), kernel.ramps])
    rates, scale = np.exp(-slopes @ theta[1:]), np.exp(2 * theta[0])
    u, moves = bins.integrals @ rates, -(rates * slopes.T) @ bins.integrals.T
    gaps = u[:, None] - u
    signal = scale * kernel.spectrum.correlation(np.abs(gaps))
    steepness = scale * np.sign(gaps) * kernel.spectrum.derivative(np.abs(gaps))
    changes = np.concatenate([[2 * signal], steepness * (moves[:, :, None] - moves[:, None])])
    if kernel.onset is not None:
        changes = bins.contrast @ changes @ bins.contrast.T
    covariance = changes[0] / 2 + np.diag(bins.variance + _BINNING * scale)
    inverse = np.linalg.inv(covariance)
    pull, relative = inverse @ bins.mean, inverse @ changes
    score = (changes @ pull @ pull - np.trace(relative, axis1=1, axis2=2)) / 2
    information = np.tensordot(relative, relative, ((1, 2), (2, 1))) / 2
    return -(np.linalg.slogdet(covariance)[1] + pull @ bins.mean) / 2, score, information


def _log_evidence(kernel: Warped, curves: list[_Bins], start: Array, free: int) -> float:
    """With the first `free` parameters fitted, under normal priors about `start`."""
    prior = np.r_[1.0, 1.0, np.full(STRETCHES, WARP_SD**-2)][:free]
    theta, best = start.copy(), -np.inf
    for _ in range(_MOST_STEPS):
        parts = zip(*(_expansion(kernel, each, theta) for each in curves), strict=True)
        value, score, information = (np.sum(each, axis=0) for each in parts)
        moved, curvature = (theta - start)[:free], information[:free, :free] + np.diag(prior)
        volume = np.linalg.slogdet(curvature / prior)[1]
        best = max(best, value - (prior @ moved**2 + volume) / 2)
        step = np.linalg.solve(curvature, score[:free] - prior * moved)
        if step @ curvature @ step < _SETTLED:
            break
        theta[:free] += step / max(np.abs(step).max(), 1)
    return float(best)


def _log_bayes_factor(fitted: Fitted, block: KernelBlock, plain: Hilbert, span: slice) -> float:
    values = block.by_copy(pick(fitted.posterior.values, fitted.typical_draw))
    amplitude, lscale = (np.median(values[x]) for x in (block.amplitude, plain.lscales[0]))
    if not amplitude or not _LEAST_SPAN < 2 / lscale < _MOST_BINS:
        return -np.inf
    features = fitted.design.features(fitted.sampled_rows, block.keys)
    x, (slope, precision) = features[plain.inputs[0]], scores(fitted)[block.predictor]
    for factor in (each.basis(features)[:, 0] for each in block.inner if each is not plain):
        slope, precision = slope * factor, precision * factor**2
    if len(seen := np.flatnonzero(precision > 0)) < _LEAST_ROWS or not np.ptp(x[seen]):
        return -np.inf
    shared = ("inputs", "lscales", "k", "spectrum", "centre", "half_range", "unit", "seen", "onset")
    kernel = Warped(
        **{name: getattr(plain, name) for name in (*shared, "distinct")},
        warps=(),
        edges=cell_edges(x[seen], *plain.seen[0]),
    )
    weights = block.curves(fitted.posterior.weights[fitted.typical_draw[0], span])
    levels = features[block.outer.key][seen] if block.outer else 0 * seen
    largest = sorted(runs(levels), key=lambda run: -len(run[1]))
    count, curves = min(int(_BINS_PER_LSCALE * 2 / lscale), _MOST_BINS), []
    basis = plain.basis({plain.inputs[0]: (grid := np.linspace(*plain.seen[0], 8 * count))})
    for level, own in largest[: _MOST_LEVELS if block.outer and block.outer.independent else 1]:
        rows = seen[own]
        curve = np.interp(x[rows], grid, basis @ weights[level])
        working = curve + slope[rows] / precision[rows]
        curves.append(_binned(kernel, x[rows], working, precision[rows], count))
    start = np.r_[np.log([amplitude, lscale]), np.zeros(STRETCHES)]
    return _log_evidence(kernel, curves, start, len(start)) - _log_evidence(
        kernel, curves, start, 2
    )


def warp_notes(fitted: Fitted) -> Iterator[str]:
    """For the terms that are one stationary curve of one input, or one for each level."""
    design = fitted.design
    for site, kernel in (
        design.sized_kernels.items() if not fitted.posterior.settings.prior_only else ()
    ):
        block = design.block_at(site)
        if isinstance(kernel, Hilbert) and len(kernel.inputs) == 1 and block.width == kernel.size:
            found = _log_bayes_factor(fitted, block, kernel, design.spans[site.block])
            if found > _STRONG:
                yield (
                    f"{block.name} changes faster in some parts of its range than in others (log "
                    f"Bayes factor {found:.0f}). With warp=True its length-scale can follow that."
                )
