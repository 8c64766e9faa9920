"""Counts with extra zeros."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations_with_replacement

import numpy as np
from scipy import special

from gpformula.arrays import Array
from gpformula.families.base import Family, Score
from gpformula.families.builtin.counts import Counts, NegativeBinomial, Poisson
from gpformula.families.builtin.point_masses import probability
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import ParameterValues
from gpformula.families.ranges import log_between
from gpformula.families.response import Range, Response
from gpformula.families.special import softplus
from gpformula.families.stan.writer import Forms, LikelihoodWriter, Part
from gpformula.families.truncation import mean_between


class ZeroInflated(Family):
    """0 with probability zi, and otherwise a draw from another count family."""

    links = Counts.links
    support = "count"
    additions = Counts.additions
    _scale = "log"

    def __init__(self, counts: Counts) -> None:
        self._counts = counts
        self.name = f"zero_inflated_{counts.name}"
        self.auxiliary = (*counts.auxiliary, probability("zi"))
        self.stan_density = Forms(rows=f"log1m_inv_logit(logit_zi) + {counts.stan_density.rows}")
        self.stan_cdf = _stan_inflated(counts.stan_cdf)
        self.stan_ccdf = f"log1m_inv_logit(logit_zi) + {counts.stan_ccdf}"

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        count = self._counts.log_density(y, p)
        return np.where(y == 0, np.logaddexp(p.logit_zi, count), count) - softplus(p.logit_zi)

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        return np.logaddexp(p.logit_zi, self._counts.log_cdf(y, p)) - softplus(p.logit_zi)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        return self._counts.log_ccdf(y, p) - softplus(p.logit_zi)

    def mean(self, p: ParameterValues) -> Array:
        return (1 - p.zi) * p.mu

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        return self._counts.sample(rng, p) * (rng.random(p.mu.shape) >= p.zi)

    def _log_two_sided(self, within: Range, p: ParameterValues) -> Array:
        return log_between(self._counts, within, p) - softplus(p.logit_zi)

    def _stan_interior(self) -> tuple[Family, str]:
        return self._counts, " + log1m_inv_logit(logit_zi)"

    def _mean_between(self, within: Range, p: ParameterValues) -> Array:
        counts = log_between(self._counts, within, p) - softplus(p.logit_zi)
        return np.exp(counts - log_between(self, within, p)) * mean_between(self._counts, within, p)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score:
        log_zero = self._counts._log_zero(p)
        # The chance that a zero is an extra one, and that this row is one.
        extra_if_zero = special.expit(p.logit_zi - log_zero)
        extra = np.where(y == 0, extra_if_zero, 0)
        own, observed = self._counts._score(y, p, modelled)
        gradient = {name: (1 - extra) * value for name, value in own.items()}
        curvature: dict[tuple[str, str], Array | float]
        if "zi" not in modelled:
            curvature = {pair: (1 - extra) * value for pair, value in observed.items()}
            for name, slope in own.items():
                # Minus the Hessian has the factor 1 - doubt, which can be negative.
                doubt = extra * slope**2 / np.maximum(observed[name, name], 1e-300)
                curvature[name, name] *= np.exp(-doubt)
            return gradient, curvature

        # Fisher's information.
        at_zero, expected = self._counts._score_at_zero(p, modelled)
        hidden = (1 - p.zi) * np.exp(log_zero) * extra_if_zero
        gradient["zi"] = extra - p.zi
        curvature = {(name, "zi"): hidden * slope for name, slope in at_zero.items()}
        for a, b in combinations_with_replacement(at_zero, 2):
            information = (1 - p.zi) * expected.get((a, b), 0.0)
            curvature[a, b] = information - hidden * at_zero[a] * at_zero[b]
        curvature["zi", "zi"] = -p.zi * extra_if_zero * (1 - p.zi) * np.expm1(log_zero)
        return gradient, curvature

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return self._counts._starts(moments)

    def _write_stan(
        self, writer: LikelihoodWriter, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        zero, observed = response.values == 0, response.observed
        at_zero = Forms(rows=_stan_inflated(self._counts._stan_zero))
        writer.add(
            [
                Part(at_zero, "zero_counts", observed & zero),
                Part(self.stan_density, "positive_counts", observed & ~zero),
            ]
        )


class ZeroInflatedPoisson(ZeroInflated):
    def __init__(self) -> None:
        super().__init__(Poisson())


class ZeroInflatedNegativeBinomial(ZeroInflated):
    def __init__(self) -> None:
        super().__init__(NegativeBinomial())


def _stan_inflated(log_probability: str) -> str:
    """log(zi + (1 - zi) * probability)."""
    return f"log_inv_logit(logit_zi) + log1p_exp({log_probability} - logit_zi)"
