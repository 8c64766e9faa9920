"""Families that are 0 with probability hu, and otherwise above 0."""

from collections.abc import Collection, Mapping
from itertools import combinations_with_replacement

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.builtin.continuous import Gamma, Lognormal
from gpformula.families.builtin.counts import Counts, NegativeBinomial, Poisson
from gpformula.families.builtin.point_masses import Branches, PointMasses, probability
from gpformula.families.moments import Moments
from gpformula.families.parameters import ParameterValues
from gpformula.families.ranges import log_between
from gpformula.families.response import Range
from gpformula.families.special import log1mexp, softplus
from gpformula.families.stan.writer import Forms
from gpformula.families.truncation import mean_between


class PositiveCounts(Family):
    """A count family, given that the count is not 0."""

    support = "count"
    _scale = "log"

    def __init__(self, counts: Counts) -> None:
        self._counts, self.name = counts, counts.name
        self.links, self.auxiliary = counts.links, counts.auxiliary
        zero, positive = counts._stan_zero, f"log1m_exp({counts._stan_zero})"
        self.stan_density = Forms(rows=f"{counts.stan_density.rows} - {positive}")
        self.stan_ccdf = f"{counts.stan_ccdf} - {positive}"
        self.stan_cdf = (
            f"({zero} < -1 ? log_diff_exp({counts.stan_cdf}, {zero}) - {positive} "
            f": log1m_exp({self.stan_ccdf}))"
        )

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        return self._counts.log_density(y, p) - self._log_positive(p)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return log_between(self._counts, Range(np.zeros_like(y), y), p) - self._log_positive(p)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return self._counts.log_ccdf(y, p) - self._log_positive(p)

    def mean(self, p: ParameterValues) -> Array:
        return np.exp(p.log_mu - self._log_positive(p))

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return self._counts._sample_positive(rng, p)

    def _log_positive(self, p: ParameterValues) -> Array:
        return np.where(p.log_mu < -100, p.log_mu, log1mexp(self._counts._log_zero(p)))

    def _log_two_sided(self, within: Range, p: ParameterValues) -> Array:
        return log_between(self._counts, within, p) - self._log_positive(p)

    def _stan_interior(self) -> tuple[Family, str]:
        return self._counts, f" - log1m_exp({self._counts._stan_zero})"

    def _mean_between(self, within: Range, p: ParameterValues) -> Array:
        return mean_between(self._counts, Range(np.maximum(within.lower, 0), within.upper), p)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        """With Fisher's information."""
        log_zero = self._counts._log_zero(p)
        odds, positive = 1 / np.expm1(-log_zero), -np.expm1(log_zero)
        at_zero, information = self._counts._score_at_zero(p, modelled)
        own = self._counts._score(y, p, modelled)[0]
        curvature: dict[tuple[str, str], Array | float] = {}
        for a, b in combinations_with_replacement(at_zero, 2):
            value = (information.get((a, b), 0.0) - odds * at_zero[a] * at_zero[b]) / positive
            curvature[a, b] = np.maximum(value, 0) if a == b else value
        return {name: own[name] + odds * at_zero[name] for name in own}, curvature

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return self._counts._starts(moments)


class Hurdle(PointMasses):
    _stan_zero = "log_inv_logit(logit_hu)"
    _stan_rest = "log1m_inv_logit(logit_hu)"

    def __init__(self, positive: Family) -> None:
        super().__init__(positive, probability("hu"))
        self.name = f"hurdle_{positive.name}"
        self.support = "count" if positive.support == "count" else "nonnegative"

    def _log_weights(self, p: ParameterValues) -> Branches:
        return Branches(-softplus(-p.logit_hu), -softplus(p.logit_hu), -np.inf)

    def _weight_scores(self, p: ParameterValues) -> dict[str, Branches]:
        return {"hu": Branches(1 - p.hu, -p.hu, 0.0)}

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return {**super()._starts(moments), "hu": self._share(moments, "zeros")}


class HurdlePoisson(Hurdle):
    """mu is the mean of the Poisson count before its zeros are removed."""

    def __init__(self) -> None:
        super().__init__(PositiveCounts(Poisson()))


class HurdleNegativeBinomial(Hurdle):
    """mu is the mean of the negative binomial count before its zeros are removed."""

    def __init__(self) -> None:
        super().__init__(PositiveCounts(NegativeBinomial()))


class HurdleGamma(Hurdle):
    """mu is the mean of the values above 0."""

    def __init__(self) -> None:
        super().__init__(Gamma())


class HurdleLognormal(Hurdle):
    """mu is the mean of the logs of the values above 0."""

    def __init__(self) -> None:
        super().__init__(Lognormal())
