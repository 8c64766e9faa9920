"""Newton's method for the weights of a likelihood that is not Gaussian.

Beside a formula for a parameter such as sigma, the weights' joint mode is no guide: a mean that
passes through the rows lets sigma vanish there. So the log likelihood is then averaged over the
first predictor's conditional spread, as in a variational Gaussian approximation.
"""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import SamplingError
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.marginal import Marginal
from gpformula.kernels import Values


@dataclass(frozen=True, eq=False)
class Expanded:
    """The likelihood expanded about `weights`."""

    weights: Array
    eta: Array
    working: Working
    marginal: Marginal


def newton(
    rowwise: Rowwise, values: Values, starts: list[Array], steps: int = 30, tolerance: float = 0.01
) -> Expanded:
    """Towards the weights' conditional mode, from the best of `starts`."""
    design, observations = rowwise.design, rowwise.observations
    mean, roots = design.mean(values), design.roots(values)
    pinned, offsets = list(design.pinned), np.zeros((1, 1, 1))

    def height(weights: Array) -> tuple[float, Array, Array]:
        weights = weights.copy()
        weights[pinned] = mean[pinned]
        eta = rowwise.eta(weights)
        prior = -0.5 * np.square(design.standardised(roots, weights - mean)).sum()
        heights = [observations.log_likelihood(eta + each, values) for each in offsets]
        return float(np.mean(heights) + prior), weights, eta

    def expand() -> Expanded:
        found = zip(*(observations.derivatives(eta + x, values) for x in offsets), strict=True)
        working = Working.about(eta, *(np.mean(each, axis=0) for each in found))
        return Expanded(weights, eta, working, Marginal(rowwise.solver(working)))

    best, weights, eta = max(map(height, starts), key=lambda found: found[0])
    if not np.isfinite(best):
        raise SamplingError(
            f"The {design.likelihood.describe()} likelihood is zero at the starting point. The "
            "link may let the mean leave its range: try the family's default link, and check that "
            "the priors are in the data's units."
        )
    spread_of_mean = (
        design.likelihood.modelled
        and design.predictors[0].name in design.likelihood.main_predictors
    )
    if spread_of_mean and (first := expand().marginal.log_marginal(values, roots)[1]):
        offsets = np.zeros((2, *eta.shape))
        offsets[:, 0] = np.outer([1, -1], np.sqrt(rowwise.rough_variance(first)[0]))
        if not np.isfinite(best := height(weights)[0]):  # the spread has left the link's range
            offsets = np.zeros((1, 1, 1))
            best = height(weights)[0]
    for remaining in reversed(range(steps)):
        expanded = expand()
        conditional = expanded.marginal.log_marginal(values, roots)[1] if remaining else None
        if conditional is None:
            break
        for length in 0.5 ** np.arange(12):
            found = height(weights + length * (conditional.mean - weights))
            if found[0] > best - tolerance:
                break
        if found[0] < best + tolerance:
            break
        best, weights, eta = found
    return expanded
