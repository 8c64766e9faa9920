"""Normal priors that stand in for coefficients' other priors, and what they miss.

With them such a coefficient is integrated out like any weight, instead of being one more
hyperparameter. One whose prior has a bound stays a hyperparameter, since it may pile up there.
"""

from dataclasses import replace

import numpy as np
from scipy.special import softmax

from gpformula.arrays import Array
from gpformula.design import Design, Layout, LinearBlock
from gpformula.design.priors.hypers import Hyper
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.marginal import Marginal
from gpformula.kernels import Values
from gpformula.samplers.target import Frame

# Rounds of expectation propagation, and the points of its quadrature on each of its two grids.
_ROUNDS, _POINTS = 3, 200
# In internal units, the sd of a prior that says nothing.
_FLAT_SD = 10.0
_STEP = 1e-6


def _tilted(hyper: Hyper, mean: float, sd: float) -> tuple[float, float]:
    """The mean and variance of a normal likelihood times the hyperparameter's prior."""
    shares = (np.arange(_POINTS) + 0.5) / _POINTS
    grid = np.unique(np.r_[hyper.quantile(shares), mean + 12 * sd * (shares - 0.5)])
    with np.errstate(all="ignore"):
        log_mass = hyper.log_prior(grid) - 0.5 * ((grid - mean) / sd) ** 2
    mass = softmax(log_mass + np.log(np.gradient(grid)))
    centre = float(mass @ grid)
    return centre, max(float(mass @ (grid - centre) ** 2), 1e-24)


class StandIns:
    """`hypers` has, by their position among the shared weights, those that get a normal prior.

    `coordinates` are those of a point that are left.
    """

    def __init__(self, marginal: Marginal, values: Values) -> None:
        design = marginal.design
        found = (design.space.by_name[name] for name in design.explicit.values())
        self.hypers = [h for h in found if np.isinf(h.lower) and np.isinf(h.upper)]
        self._names = [hyper.name for hyper in self.hypers]
        left = {*design.space.by_name, *design.space.spans} - {*self._names}
        self._space, self.coordinates = design.space.only(left), design.space.coordinates(left)
        self._mean = np.array([float(values[name]) for name in self._names])
        self._sd = np.full(len(self.hypers), _FLAT_SD)
        for _ in range(_ROUNDS if self.hypers else 0):
            self._propagate(marginal, values)

    def _positions(self, design: Design) -> list[int]:
        position = {name: at for at, name in design.explicit.items()}
        return [position[name] for name in self._names]

    def _propagate(self, marginal: Marginal, values: Values) -> None:
        statistics, at = marginal.statistics, self._positions(marginal.design)
        layout = replace(statistics.layout, design=self.design(marginal.design))
        conditional = Marginal(replace(statistics, layout=layout)).log_marginal(values)[1]
        if conditional is None:
            return
        units = np.equal.outer(np.arange(marginal.design.size), at).astype(float)
        means, variances = conditional.mean[at], conditional.solve(units)[at].diagonal()
        for j, (hyper, mean, variance) in enumerate(
            zip(self.hypers, means, variances, strict=True)
        ):
            cavity = max(1 / variance - self._sd[j] ** -2, _FLAT_SD**-2)
            centre = mean + (mean - self._mean[j]) / (self._sd[j] ** 2 * cavity)
            mean, variance = _tilted(hyper, centre, cavity**-0.5)
            precision = max(1 / variance - cavity, min(0.01 * cavity, _FLAT_SD**-2))
            self._mean[j], self._sd[j] = (
                mean + (mean - centre) * cavity / precision,
                precision**-0.5,
            )

    def design(self, design: Design) -> Design:
        """With these priors in place."""
        normal = dict(zip(self._names, zip(self._mean, self._sd, strict=True), strict=True))
        for at, block in enumerate(design.blocks):
            if isinstance(block, LinearBlock):
                coefficients = tuple(
                    replace(c, hyper=None, mean=normal[c.hyper][0], sd=normal[c.hyper][1])
                    if c.hyper in normal
                    else c
                    for c in block.coefficients
                )
                design = design.with_block(at, replace(block, coefficients=coefficients))
        return replace(design, space=self._space)

    def remainders(self, layout: Layout) -> list["PriorRemainder"]:
        """For a layout of the design as it was before."""
        columns = np.searchsorted(layout.shared_index, self._positions(layout.design))
        return [PriorRemainder(self.hypers, columns, self._mean, self._sd)] if self.hypers else []

    def values(self, design: Design, weights: Array) -> dict[str, Array]:
        """The coefficients' draws, from those of the weights of the design as it was before."""
        return dict(zip(self._names, weights[:, self._positions(design)].T, strict=True))


class PriorRemainder:
    """The true log priors less the normal ones."""

    def __init__(self, hypers: list[Hyper], columns: Array, mean: Array, sd: Array) -> None:
        self._columns, self._mean, self._sd = columns, mean, sd
        self._shift, self._unit = np.array([(h.scale.shift, h.scale.unit) for h in hypers]).T
        priors = [hyper.prior for hyper in hypers]
        self._alike = {prior: np.flatnonzero([p == prior for p in priors]) for prior in priors}

    def value(self, weights: Parts, frame: Frame) -> Array:
        return self.with_gradient(weights, frame)[0]

    def with_gradient(self, weights: Parts, frame: Frame) -> tuple[Array, Parts]:
        own = weights.shared[:, self._columns]
        both = self._shift + self._unit * np.array([own, own + _STEP * self._sd])
        for prior, columns in self._alike.items():
            both[..., columns] = prior.log_density(both[..., columns])
        z, gradient = (own - self._mean) / self._sd, np.zeros(weights.shared.shape)
        gradient[:, self._columns] = ((both[1] - both[0]) / _STEP + z) / self._sd
        return (both[0] + z**2 / 2).sum(axis=1), Parts(gradient, np.zeros(weights.own.shape))
