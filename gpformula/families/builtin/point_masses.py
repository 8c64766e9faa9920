"""The base of families that put point masses at 0, and perhaps at 1, beside another family."""

from collections.abc import Collection, Mapping, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.errors import DataError
from gpformula.families.base import Family, Score
from gpformula.families.links import Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, ParameterValues
from gpformula.families.ranges import log_between
from gpformula.families.response import Range, Response
from gpformula.families.stan.writer import Forms, LikelihoodWriter, Part
from gpformula.families.truncation import mean_between


class Branches(NamedTuple):
    """Something about each of the three ways to a response."""

    zero: Array | float
    rest: Array | float
    one: Array | float


def probability(name: str) -> Auxiliary:
    return Auxiliary(name, link="logit", prior="beta(1, 1)", start=0.25)


class PointMasses(Family):
    """Exactly 0, exactly 1 if the support is the unit interval, or else a draw from `_rest`.

    A subclass gives the three probabilities, in Stan and in NumPy, and their derivatives.
    """

    additions = ("cens", "trunc", "weights")
    #: The log probabilities, as expressions that are valid for one row and for a vector of rows.
    _stan_zero: str
    _stan_rest: str
    _stan_one: str | None = None

    def __init__(self, rest: Family, *auxiliary: Auxiliary) -> None:
        self._rest, self._scale, self.links = rest, rest._scale, rest.links
        self.auxiliary = (*rest.auxiliary, *auxiliary)
        cdf, ccdf = (Forms.of(each).one_row for each in (rest.stan_cdf, rest.stan_ccdf))
        zero, weight, one = self._stan_zero, self._stan_rest, self._stan_one
        self.stan_density = Forms(rows=f"{weight} + {Forms.of(rest.stan_density).rows}")
        self.stan_cdf = f"(y > 0 ? log_sum_exp({zero}, {weight} + {cdf}) : {zero})"
        above = f"{weight} + (y > 0 ? {ccdf} : 0)"
        self.stan_ccdf = f"log_sum_exp({one}, {above})" if one else above

    def _log_weights(self, p: ParameterValues) -> Branches:
        raise NotImplementedError

    def _weight_scores(self, p: ParameterValues) -> dict[str, Branches]:
        """By parameter, the derivatives of `_log_weights` on its link's scale."""
        raise NotImplementedError

    def log_density(self, y: Array, p: ParameterValues) -> Array:
        weights = self._log_weights(p)
        rest = weights.rest + self._rest.log_density(self._inside(y), p)
        return self._select(y, weights._replace(rest=rest))

    def log_cdf(self, y: Array, p: ParameterValues) -> Array:
        weights = self._log_weights(p)
        below = np.where(y > 0, self._rest.log_cdf(self._inside(y), p), -np.inf)
        return np.logaddexp(weights.zero, weights.rest + below)

    def log_ccdf(self, y: Array, p: ParameterValues) -> Array:
        weights = self._log_weights(p)
        above = np.where(y > 0, self._rest.log_ccdf(self._inside(y), p), 0.0)
        return np.logaddexp(weights.one, weights.rest + above)

    def mean(self, p: ParameterValues) -> Array:
        weights = self._log_weights(p)
        return np.exp(weights.one) + np.exp(weights.rest) * self._rest.mean(p)

    def sample(self, rng: np.random.Generator, p: ParameterValues) -> Array:
        rest, weights = self._rest.sample(rng, p), self._log_weights(p)
        u = rng.random(p._shape)
        return np.select([u < np.exp(weights.zero), 1 - u <= np.exp(weights.one)], [0, 1], rest)

    def _select(self, y: Array, branches: Branches) -> Array:
        result = np.where(y == 0, branches.zero, branches.rest)
        return np.where(y == 1, branches.one, result) if self._stan_one else result

    def _in_rest(self, y: Array) -> Array:
        return (y > 0) & (y < 1) if self._stan_one else y > 0

    def _inside(self, y: Array) -> Array:
        """The response, with a value that `_rest` allows in place of each point mass."""
        return np.where(self._in_rest(y), y, 0.5 if self._stan_one else 1.0)

    def _score(self, y: Array, p: ParameterValues, modelled: Collection[str]) -> Score | None:
        """With Fisher's information for the choice among the three."""
        if (own := self._rest._score(self._inside(y), p, modelled)) is None:
            return None
        in_rest = self._in_rest(y)
        gradient = {name: np.where(in_rest, value, 0.0) for name, value in own[0].items()}
        curvature: dict[tuple[str, str], Array | float]
        curvature = {pair: np.where(in_rest, value, 0.0) for pair, value in own[1].items()}
        scores = {k: v for k, v in self._weight_scores(p).items() if k == "mu" or k in modelled}
        for name, score in scores.items():
            gradient[name] = gradient.get(name, 0.0) + self._select(y, score)
        weights = [np.exp(each) for each in self._log_weights(p)] if scores else []
        for a, b in combinations_with_replacement(scores, 2):
            terms = (w * u * v for w, u, v in zip(weights, scores[a], scores[b], strict=True))
            curvature[a, b] = curvature.get((a, b), 0.0) + sum(terms)
        return gradient, curvature

    def _log_two_sided(self, within: Range, p: ParameterValues) -> Array:
        return self._log_weights(p).rest + log_between(self._rest, self._rest_of(within), p)

    def _stan_interior(self) -> tuple[Family, str]:
        family, factor = self._rest._stan_interior()
        return family, f" + {self._stan_rest}{factor}"

    def _mean_between(self, within: Range, p: ParameterValues) -> Array:
        weights, total = self._log_weights(p), log_between(self, within, p)
        inner = self._rest_of(within)
        share = np.exp(weights.rest + log_between(self._rest, inner, p) - total)
        rest = np.where(share == 0, 0.0, share * mean_between(self._rest, inner, p))
        return rest + np.where(within.upper < np.inf, 0.0, np.exp(weights.one - total))

    def _rest_of(self, within: Range) -> Range:
        """The same range for `_rest`, which lies wholly above 0."""
        return Range(np.where(within.lower > 0, within.lower, -np.inf), within.upper)

    def _width(self, p: ParameterValues) -> Array | float:
        return self._rest._width(p)

    @property
    def _mu_bounds(self) -> tuple[float, float]:
        return self._rest._mu_bounds

    def _moments(
        self, y: Array, weights: Array, offset: Array, link: Link, classes: Sequence[str]
    ) -> Moments:
        """Those of the rows that `mu` describes, and the shares of 0 and 1 among all rows."""
        rest = self._rest._moments(
            self._inside(y), weights * self._in_rest(y), offset, link, classes
        )
        ends = Moments.of({"zeros": y == 0, "ones": y == 1}, weights)
        return Moments(ends.rows, {**rest.summaries, **ends.summaries})

    def _check_moments(self, moments: Moments, name: str) -> None:
        if not moments["location"].weight:
            values, cure = ("0 or 1", " Use bernoulli.") if self._stan_one else ("0", "")
            raise DataError(
                f"The response {name!r} is {values} in every row, and a {self.name} model needs "
                f"other values too.{cure}"
            )
        if self._rest.support != "count" and moments["net"].low == moments["net"].high:
            raise DataError(
                f"The response {name!r} has one value only besides "
                f"{'0 and 1' if self._stan_one else '0'}, and a {self.name} model needs those "
                "values to vary. Use bernoulli or cumulative."
            )

    def _starts(self, moments: Moments) -> Mapping[str, float]:
        return self._rest._starts(moments)

    def _share(self, moments: Moments, name: str) -> float:
        """That of "zeros" or of "ones", with half a row added to each of the three ways."""
        return (moments[name].mean * moments.rows + 0.5) / (moments.rows + 1.5)

    def _write_stan(
        self, writer: LikelihoodWriter, response: Response, link: Link, classes: Sequence[str]
    ) -> None:
        y, observed = response.values, response.observed
        parts = [Part(Forms(rows=self._stan_zero), "zero_rows", observed & (y == 0))]
        if self._stan_one:
            parts.append(Part(Forms(rows=self._stan_one), "one_rows", observed & (y == 1)))
        writer.add([*parts, Part(self.stan_density, "other_rows", observed & self._in_rest(y))])
