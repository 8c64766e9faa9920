"""The Tweedie family: a Poisson number of gamma amounts, added up.

The density and the cdf are series over that number, summed outwards from their largest terms, as
Dunn and Smyth (2005) proposed.
"""

import math
from collections.abc import Callable, Collection, Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, Parameter, ParameterValues
from gpformula.families.response import Response
from gpformula.families.special import log_gammainc, log_gammaincc, log_inv_cloglog
from gpformula.families.stan.writer import Forms, LikelihoodWriter, Part

# A term this far below the sum, in logs, is lost in rounding.
_NEGLIGIBLE = 36.0
# A series needs at most about 350 terms on a side. More are asked for only by overflow.
_MOST_TERMS = 1000
# A series that peaks below this number of amounts is summed from 1, all rows at once.
_FEW_AMOUNTS = 30.0


class Tweedie(Family):
    """0 or more, with mean mu and variance phi * mu^power, for a power between 1 and 2."""

    name = "tweedie"
    links = ("log", "identity", "sqrt", "softplus")
    support = "nonnegative"
    auxiliary = (Auxiliary("phi"), Auxiliary("power", link="logit_power", prior="uniform(1, 2)"))
    additions = ("cens", "trunc", "weights")
    stan_density = Forms(rows="tweedie_rows(y, log_mu, phi, power)")
    stan_cdf = "tweedie_tail(y, log_mu, log_phi, power, 0)"
    stan_ccdf = "tweedie_tail(y, log_mu, log_phi, power, 1)"
    _scale = "log"
    _widths = (("phi", 0.1),)  # near power 1 the density has a peak at each multiple of phi

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        result = -np.exp(_log_amounts(p.log_mu, p))
        positive = np.broadcast_to(y > 0, result.shape[-1:])
        if len(rows := np.flatnonzero(positive)):
            y, p = np.broadcast_to(y, positive.shape)[rows], p._take(rows)
            log_y = np.log(y)
            result[..., rows] += _log_series(log_y, p) - log_y - np.exp(log_y - _log_scale(p))
        return result

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return np.logaddexp(-np.exp(_log_amounts(p.log_mu, p)), _log_tail(y, p, above=False))

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        some = log_inv_cloglog(_log_amounts(p.log_mu, p))
        return np.where(y > 0, _log_tail(y, p, above=True), some)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        amounts = np.exp(_log_amounts(p.log_mu, p))
        # NumPy draws no Poisson count above 1e18, and by then the sum is its mean to 9 digits.
        count = np.where(amounts < 1e18, rng.poisson(np.minimum(amounts, 1e18)), amounts)
        return rng.standard_gamma(count * _shape(p)) * np.exp(_log_scale(p))

    def _excess(self, y: Array, p: ParameterValues) -> Array:
        above = np.broadcast_to(y > p.mu, p._shape)
        y, result = np.broadcast_to(y, p._shape), np.empty(p._shape)
        for side, tail in ((True, self.log_ccdf), (False, self.log_cdf)):
            at, q = y[above == side], p._where(above == side)
            biased = np.exp(_log_tail(at, q, above=side, size_biased=True))
            result[above == side] = q.mu * np.abs(biased - np.exp(tail(at, q)))
        return result

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score | None:
        if modelled:
            return None
        weight = np.exp((1 - p.power) * p.log_mu - p.log_phi)
        curvature = weight * ((2 - p.power) * p.mu + (p.power - 1) * y)
        return {"mu": weight * (y - p.mu)}, {("mu", "mu"): curvature}

    def _width(self, p: ParameterValues) -> Array:
        return 1 / np.sqrt(1 + np.exp((2 - p.power) * p.log_mu - p.log_phi))

    def _adapt(self, parameter: Parameter, moments: Moments) -> Parameter:
        """phi's unit is the response's to the power 2 - power, so its prior covers that range."""
        if parameter.name != "phi":
            return parameter
        mean, sd = moments["location"].mean, moments["location"].sd
        mean = mean or 1.0
        typical = (sd or mean) ** 2 / mean**1.5
        prior = f"lognormal({math.log(typical)!r}, {math.hypot(2.5, math.log(mean) / 2)!r})"
        return replace(parameter, prior=prior, unit=typical, start=typical)

    def _write_stan(
        self, writer: LikelihoodWriter, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        zero, observed = response.values == 0, response.observed
        writer.add(
            [
                Part("tweedie_zero(log_mu, log_phi, power)", "zero_rows", observed & zero),
                Part(self.stan_density, "other_rows", observed & ~zero),
            ]
        )


def _shape(p: ParameterValues) -> Array:
    """Of each gamma amount."""
    return (2 - p.power) / (p.power - 1)


def _log_scale(p: ParameterValues) -> Array:
    """Of each gamma amount."""
    return p.log_phi + np.log(p.power - 1) + (p.power - 1) * p.log_mu


def _log_amounts(log_sum: Array, p: ParameterValues) -> Array:
    """The typical number of amounts in a sum of this size. At mu it is the Poisson mean."""
    return (2 - p.power) * log_sum - (p.log_phi + np.log(2 - p.power))


def _log_series(log_y: Array, p: ParameterValues) -> Array:
    """The log of the sum over j of z^j / (j! Gamma(j * shape)), which does not depend on mu."""

    def term(j: Array | float, log_z: Array, shape: Array) -> Array:
        return j * log_z - (special.gammaln(j + 1) + special.gammaln(j * shape))

    shape, log_peak = _shape(p), _log_amounts(log_y, p)
    log_z, peak = (1 + shape) * log_peak + shape * np.log(shape), np.exp(log_peak)
    few = peak < _FEW_AMOUNTS
    largest, total = term(np.maximum(np.round(peak), 1), log_z, shape), np.zeros(peak.shape)
    # The terms fall at least as fast as Poisson probabilities about the peak.
    most, sd = peak.max(initial=1, where=few), math.sqrt(np.nanmax(p.power, initial=1) - 1)
    for j in range(1, int(most + 8 * sd * math.sqrt(most) + 12) + 1 if few.any() else 0):
        total += np.exp(term(j, log_z, shape) - largest)
    result = largest + np.log(total)
    if (many := ~few).any():
        arguments = (np.broadcast_to(x, many.shape)[many] for x in (peak, p.power, log_z, shape))
        result[many] = _sum_outwards(term, *arguments)
    return result


def _log_tail(y: Array, p: ParameterValues, *, above: bool, size_biased: bool = False) -> Array:
    """The log probability of one amount or more, with a sum above y, or at most y.

    With `size_biased`, each sum counts in proportion to its size.
    """
    incomplete = log_gammaincc if above else log_gammainc

    def term(j: Array, log_mean: Array, shape: Array, log_x: Array) -> Array:
        count = j - size_biased
        poisson = count * log_mean - np.exp(log_mean) - special.gammaln(count + 1)
        return poisson + incomplete(j * shape + size_biased, log_x)

    log_y, log_mean = np.log(y), _log_amounts(p.log_mu, p)
    peak = np.exp((np.maximum if above else np.minimum)(_log_amounts(log_y, p), log_mean))
    arguments = np.broadcast_arrays(peak, p.power, log_mean, _shape(p), log_y - _log_scale(p))
    return _sum_outwards(term, *(x.ravel() for x in arguments)).reshape(peak.shape)


def _sum_outwards(
    term: Callable[..., Array], peak: Array, power: Array, *arguments: Array
) -> Array:
    """The log of the sum over j >= 1 of exp(term(j, *arguments)), for flat arrays.

    The terms form a smooth bump, of variance at least peak * (power - 1). Taking one term in each
    half of its standard deviation gives the sum to 14 digits, at a cost free of the peak.
    """
    start = np.maximum(np.round(peak), 1)
    stride = np.maximum(np.floor(np.sqrt(peak * (power - 1)) / 2), 1)
    total = term(start, *arguments)
    for side in (1, -1):
        active = np.arange(len(start))
        for step in range(1, _MOST_TERMS):
            j = start[active] + side * step * stride[active]
            active, j = active[j >= 1], j[j >= 1]
            if not len(active):
                break
            found = term(j, *(x[active] for x in arguments))
            total[active] = np.logaddexp(total[active], found)
            active = active[found > total[active] - _NEGLIGIBLE]
    return total + np.log(stride)
