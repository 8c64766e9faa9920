"""The log likelihood and its gradient in one pass, for a sampler that needs them very often.

The commonest likelihoods are written out, without their constants and with one exponential and one
logarithm a row. A family may give both itself. Every other goes through its own `log_density`.
"""

from collections.abc import Callable
from typing import Protocol, TypeAlias

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.builtin.classes import Bernoulli
from gpformula.families.builtin.continuous import Gamma, Gaussian, Student
from gpformula.families.builtin.counts import NegativeBinomial, Poisson, PooledCounts
from gpformula.families.builtin.proportions import Binomial, PooledTrials
from gpformula.families.likelihood.likelihood import Likelihood
from gpformula.families.likelihood.mapped import MappedLikelihood
from gpformula.families.likelihood.mapping import Etas, Scalars
from gpformula.families.response import Response

# Of a forward difference, as a share of the predictor's unit.
_STEP = 1e-6
# The exponential of anything larger overflows.
_LARGEST_LOG = 700.0


Fused: TypeAlias = tuple[Array, list[Array]]


class LogLikelihood(Protocol):
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        """Per chain, the total up to a constant; and if asked, each predictor's gradient by row.

        `eta` is chains × rows on the link's scale, and may be overwritten. A scalar is chains × 1.
        """


class _Differenced:
    """A sampler's acceptance step corrects for the error of a gradient, so a rough one serves."""

    def __init__(self, likelihood: Likelihood, response: Response, units: Array) -> None:
        self._likelihood, self._response, self._steps = likelihood, response, _STEP * units

    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        density, gradients = self._likelihood.log_density, []
        here = density(self._response, eta, scalars)
        for name, step in zip(eta, self._steps, strict=True) if gradient else ():
            moved = density(self._response, {**eta, name: eta[name] + step}, scalars)
            gradients.append(np.nan_to_num((moved - here) / step, copy=False, posinf=0, neginf=0))
        return here.sum(axis=-1), gradients


class _Written:
    def __init__(self, response: Response) -> None:
        self.y = response.values
        self.weights = np.ones(len(self.y)) if response.weights is None else response.weights
        self.weighted = self.weights * self.y
        self.count = self.weights.sum()
        self.sizes = self.weights if response.trials is None else self.weights * response.trials
        self.unweighted = bool((self.sizes == 1).all())

    def weigh(self, by_row: Array) -> Array:
        if not self.unweighted:
            by_row *= self.sizes
        return by_row


class _FamilysOwn(_Written):
    def __init__(self, likelihood: Likelihood, response: Response) -> None:
        super().__init__(response)
        self._mapping, self._response = likelihood.mapping, response

    @np.errstate(all="ignore")
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        mapping, names = self._mapping, tuple(eta) if gradient else ()
        values = mapping.values(self._response, eta, scalars)
        density, score = mapping.family._with_gradient(self.y, values, names)
        for name in names:
            if name == "mu":
                score[name] *= mapping.link.slope(mapping.family._scale, eta[name])
            elif mapping.ceilings[name] < np.inf:
                score[name] *= eta[name] < mapping.ceilings[name]
        return np.fmax(density @ self.weights, -np.inf), [self.weigh(score[x]) for x in names]


class _Logistic(_Written):
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        logit = eta["mu"]
        total = logit @ self.weighted
        if logit.max() > _LARGEST_LOG:
            total -= np.maximum(logit - _LARGEST_LOG, 0) @ self.sizes
            np.minimum(logit, _LARGEST_LOG, out=logit)
        odds = np.exp(logit, out=logit)
        ways = odds + 1
        slopes = [self.weighted - self.weigh(odds / ways)] if gradient else []
        return total - np.log(ways, out=ways) @ self.sizes, slopes


class _Poisson(_Written):
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        total = eta["mu"] @ self.weighted
        mu = self.weigh(np.exp(eta["mu"], out=eta["mu"]))
        return total - mu.sum(axis=-1), [self.weighted - mu] if gradient else []


class _NegativeBinomial(_Written):
    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.counts, place = np.unique(self.y, return_inverse=True)
        self.repeats = np.bincount(place, self.weights)

    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        shape, odds = np.asarray(scalars["shape"]), eta["mu"]
        ways = -np.log(self.counts + shape) - special.betaln(shape, self.counts + 1)
        odds -= np.log(shape)
        total = ways @ self.repeats + odds @ self.weighted
        np.exp(odds, out=odds)
        both = odds + 1
        slopes = [self.weighted - self.weigh((self.y + shape) * odds / both)] if gradient else []
        np.log(both, out=both)
        return total - both @ self.weighted - shape[:, 0] * (both @ self.weights), slopes


class _Gamma(_Written):
    def __init__(self, response: Response) -> None:
        super().__init__(response)
        self.log_y = np.log(self.y)

    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        shape, log_ratio = np.asarray(scalars["shape"])[:, 0], self.log_y - eta["mu"]
        excess = np.exp(log_ratio)
        excess -= 1
        total = shape * ((log_ratio - excess) @ self.weights)
        total += self.count * (shape * (np.log(shape) - 1) - special.gammaln(shape))
        return total, [self.weigh(excess * shape[:, None])] if gradient else []


class _Gaussian(_Written):
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        sigma = np.asarray(scalars["sigma"])
        z = (self.y - eta["mu"]) / sigma
        total = -(z * z) @ self.weights / 2 - self.count * np.log(sigma[:, 0])
        return total, [self.weigh(z / sigma)] if gradient else []


class _ChangingNoise(_Written):
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        precision = np.exp(-eta["sigma"])
        z = (self.y - eta["mu"]) * precision
        squares = z * z
        total = -(squares / 2 + eta["sigma"]) @ self.weights
        return total, [self.weigh(z * precision), self.weigh(squares - 1)] if gradient else []


class _Student(_Written):
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        sigma, nu, gap = np.asarray(scalars["sigma"]), np.asarray(scalars["nu"]), self.y - eta["mu"]
        spread = nu * sigma**2
        both = gap * gap / spread + 1
        constant = special.betaln(nu / 2, 0.5) + np.log(spread) / 2
        total = -(nu[:, 0] + 1) / 2 * (np.log(both) @ self.weights) - self.count * constant[:, 0]
        return total, [self.weigh(gap / both * ((nu + 1) / spread))] if gradient else []


class _Mapped:
    def __init__(self, likelihood: MappedLikelihood, response: Response, units: Array) -> None:
        self._map, self._modelled = likelihood.map, likelihood.modelled
        own = np.r_[likelihood.unit, units[len(self._map.links) :]]
        self._inner = fuse(likelihood.inner, response, own)

    @np.errstate(all="ignore")
    def __call__(self, eta: Etas, scalars: Scalars, gradient: bool) -> Fused:
        mu, slopes = self._map.with_slopes(eta, tuple(self._map.links) if gradient else ())
        # The value may be one of the predictors itself, and the inner likelihood overwrites it.
        own = {"mu": mu.copy(), **{name: eta[name] for name in self._modelled}}
        total, pulls = self._inner(own, scalars, gradient)
        return np.fmax(total, -np.inf), [*(pulls[0] * each for each in slopes), *pulls[1:]]


#: By family, link and the parameters that have a formula.
_WRITTEN: dict[tuple[type, str, tuple[str, ...]], Callable[[Response], LogLikelihood]] = {
    (PooledTrials, "logit", ()): _Logistic,
    (Binomial, "logit", ()): _Logistic,
    (Bernoulli, "logit", ()): _Logistic,
    (PooledCounts, "log", ()): _Poisson,
    (Poisson, "log", ()): _Poisson,
    (NegativeBinomial, "log", ()): _NegativeBinomial,
    (Gamma, "log", ()): _Gamma,
    (Gaussian, "identity", ()): _Gaussian,
    (Gaussian, "identity", ("sigma",)): _ChangingNoise,
    (Student, "identity", ()): _Student,
}


def fuse(likelihood: Likelihood, response: Response, units: Array) -> LogLikelihood:
    """`units` has the size of each predictor's variation."""
    if isinstance(likelihood, MappedLikelihood):
        return _Mapped(likelihood, response, units)
    written = _WRITTEN.get((type(likelihood.family), likelihood.link, likelihood.modelled))
    if set(likelihood.additions) <= {"trials", "weights"}:
        if written:
            return written(response)
        if likelihood.family._defines("_with_gradient"):
            return _FamilysOwn(likelihood, response)
    return _Differenced(likelihood, response, units)
