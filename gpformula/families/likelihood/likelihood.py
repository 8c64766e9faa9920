"""A family together with the choices that one model makes for it."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.errors import FormulaError, listing, suggestion
from gpformula.families.base import Family
from gpformula.families.likelihood import defaults
from gpformula.families.likelihood.checks import check_response
from gpformula.families.likelihood.derivatives import derivatives
from gpformula.families.likelihood.mapping import Etas, ParameterMap, Scalars, result_shape
from gpformula.families.likelihood.probabilities import cdf_limits, log_probability
from gpformula.families.likelihood.stan import write_likelihood
from gpformula.families.links import IDENTITY
from gpformula.families.moments import Moments
from gpformula.families.parameters import Parameter, ParameterValues
from gpformula.families.quantiles import invert
from gpformula.families.response import SUPPORTS, Range, Response, Support
from gpformula.families.stan.writer import StanLikelihood
from gpformula.families.truncation import mean_between, sample_between


@dataclass(frozen=True)
class Likelihood:
    """A family with its link, additions, classes, and the parameters that have a formula."""

    family: Family
    link: str
    modelled: tuple[str, ...]
    additions: tuple[str, ...]
    keep_sigma: bool
    classes: tuple[str, ...] = ()

    # Structure

    @cached_property
    def mapping(self) -> ParameterMap:
        removed = ("sigma",) if "se" in self.additions and not self.keep_sigma else ()
        return ParameterMap(self.family, self.link, self.modelled, self.classes, removed)

    @property
    def discrete_classes(self) -> bool:
        """Whether the response is read as a factor."""
        return self.family._has_classes

    @property
    def per_class(self) -> bool:
        """Whether the mean is a probability for each class."""
        return self.family._per_class

    @property
    def support(self) -> Support:
        return SUPPORTS[self.family.support]

    @property
    def kind(self) -> str:
        """One of "continuous", "count" and "class"; or "time", for a model of the hazard."""
        if self.discrete_classes:
            return "class"
        return "count" if self.support.whole else "continuous"

    @property
    def has_cdf(self) -> bool:
        """Whether `cdf_limits` works. Only a user's family can lack it."""
        return all(self.family._defines(name) for name in ("log_cdf", "log_ccdf"))

    @property
    def may_lack_mean(self) -> bool:
        """Whether some draws' tails can be so long that `mean` says little."""
        return self.family._trimmed_mean

    @property
    def has_quantiles(self) -> bool:
        """Whether `quantile` works: not for classes without an order, or without a cdf."""
        if self.per_class and not self.mapping.thresholds:
            return False
        return self.has_cdf or self._has_own_quantile

    @property
    def _has_own_quantile(self) -> bool:
        return callable(self.family.quantile) and self.family._defines("quantile")

    @property
    def has_intercept(self) -> bool:
        return self.family._has_intercept

    @property
    def main_predictors(self) -> tuple[str, ...]:
        """The latent functions that use the first formula."""
        return self.mapping.main

    @property
    def predictors(self) -> tuple[str, ...]:
        return self.mapping.predictors

    @property
    def inputs(self) -> tuple[str, ...]:
        """The keys of the features that every `eta` must hold beside the predictors."""
        return ()

    @property
    def main_sources(self) -> tuple[str, ...]:
        """The predictors and inputs that the main predictors are, or are computed from."""
        return self.main_predictors

    def with_mu(self, eta: Etas) -> Etas:
        """With the main predictors, if they are computed from the others."""
        return eta

    def with_rate_of_mu(self, eta: Etas) -> Etas:
        """Just the family's own predictors, for an `eta` whose imaginary parts are its rates."""
        return eta

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """What `parameter` can return."""
        return self.mapping.names

    @property
    def collapsible(self) -> bool:
        """Whether the log density is quadratic in the one predictor, as `gaussian_form` says."""
        return (
            self.family._is_normal
            and self.link == "identity"
            and not self.modelled
            and "cens" not in self.additions
            and "trunc" not in self.additions
            and not ("se" in self.additions and self.keep_sigma)
        )

    def describe(self) -> str:
        """The family, links and classes, for a report."""
        notes = [f"link {self.link}"]
        notes += [f"{self.mapping.links[name].name} for {name}" for name in self.modelled]
        if self.classes:
            notes.append(self.family._describe(self.classes))
        return f"{self.family.name} ({'; '.join(notes)})"

    def with_classes(
        self, column: str, levels: tuple[str, ...], *, ordered: bool, numeric: bool, counts: Array
    ) -> "Likelihood":
        """Check the levels that occur in the response, with their counts, and fix the classes."""
        classes = self.family._classes(column, levels, counts, ordered=ordered, numeric=numeric)
        return replace(self, classes=tuple(classes))

    def check(self, response: Response, names: Mapping[str, str], index: pd.Index) -> None:
        """Raise a DataError if the response or an addition does not fit the family."""
        check_response(response, self.family.name, self.support, names, index)

    # Default priors and starting values

    def summarise(self, response: Response, offset: Array | float) -> Moments:
        """The moments of some rows. Those of several chunks add up."""
        return defaults.summarise(self.mapping, self.classes, response, offset)

    def scaling(self, moments: Moments, name: str) -> dict[str, tuple[float, float]]:
        """Each predictor's typical value, net of the offset, and the size of its variation."""
        return defaults.scaling(self.mapping, moments, name)

    def parameters(self, moments: Moments, name: str) -> tuple[Parameter, ...]:
        """The scalar parameters: those without a formula, then any thresholds."""
        return defaults.scalar_parameters(self.mapping, moments, name)

    # NumPy

    @np.errstate(all="ignore")
    def log_density(self, response: Response, eta: Etas, scalars: Scalars) -> Array:
        """Each row's log density, or log probability if censored, times its weight."""
        values = self.mapping.values(response, eta, scalars)
        return _weighted(log_probability(self.family, response, values), response.weights)

    @np.errstate(all="ignore")
    def cdf_limits(
        self, response: Response, eta: Etas, scalars: Scalars, *, above: bool = False
    ) -> tuple[Array, Array]:
        """Each row's distribution function just below what was seen, and at it.

        The two are equal for a continuous value, and differ by the probability of a count, a
        class, a point mass or a censored range. Under the model a uniform draw between them is
        uniform on (0, 1). Classes count in the order of their codes. With `above`, the result is
        1 less each, computed so that it keeps its digits in the upper tail.
        """
        return cdf_limits(self.family, response, self.mapping.values(response, eta, scalars), above)

    @np.errstate(all="ignore")
    def mean(self, response: Response, eta: Etas, scalars: Scalars) -> Array:
        """The expected response within any truncation; with `per_class`, class probabilities."""
        values = self.mapping.values(response, eta, scalars)
        if response.truncated:
            return mean_between(self.family, response.kept(self.support), values)
        return np.array(self.family.mean(values), dtype=float)

    @np.errstate(all="ignore")
    def quantile(self, q: float, response: Response, eta: Etas, scalars: Scalars) -> Array:
        """Of the response within any truncation; NaN where the link leaves mu's range.

        For classes it is a code, counting from 0.
        """
        values = self.mapping.values(response, eta, scalars)
        if self._has_own_quantile and not response.truncated:
            found = self.family.quantile(q, values)
        else:
            kept = response.kept(self.support) if response.truncated else None
            found = invert(self.family, q, values, kept)
        if self.per_class:
            return found
        lower, upper = self.family._mu_bounds
        return np.where((values.mu >= lower) & (values.mu <= upper), found, np.nan)

    @np.errstate(all="ignore")
    def sample(
        self, response: Response, eta: Etas, scalars: Scalars, rng: np.random.Generator
    ) -> Array:
        """An uncensored draw within any truncation; NaN where the link leaves mu's range."""
        values = self.mapping.values(response, eta, scalars)
        kept = response.kept(self.support) if response.truncated else None

        def draw(kept: Range | None, values: ParameterValues) -> Array:
            if kept is None:
                return np.asarray(self.family.sample(rng, values), dtype=float)
            return sample_between(self.family, kept, values, rng)

        if not self.per_class:
            lower, upper = self.family._mu_bounds
            valid = (values.mu >= lower) & (values.mu <= upper)
            if not valid.all():
                draws = np.full(valid.shape, np.nan)
                draws[valid] = draw(kept and kept.where(valid), values._where(valid))
                return draws
        return draw(kept, values)

    @np.errstate(all="ignore")
    def parameter(self, name: str, eta: Etas, scalars: Scalars) -> Array:
        """A parameter on its natural scale. With `per_class`, mu is the latent function."""
        if name not in self.parameter_names:
            raise FormulaError(
                f"This {self.family.name} model has no parameter {name!r}, only "
                f"{listing(self.parameter_names)}.{suggestion(name, self.parameter_names)}"
            )
        link, value = self.mapping.source(name, eta, scalars)
        return np.array(np.broadcast_to(link.inverse(value), result_shape(eta, scalars)))

    @np.errstate(all="ignore")
    def derivatives(self, response: Response, eta: Etas, scalars: Scalars) -> tuple[Array, Array]:
        """The gradient (P, rows) of `log_density` in the predictors, and a curvature (P, P, rows).

        The curvature is positive semi-definite: minus the Hessian where that is so by
        construction, and otherwise Fisher's information or a stand-in for it.
        """
        gradient, curvature = derivatives(self.mapping, response, eta, scalars)
        return _weighted(gradient, response.weights), _weighted(curvature, response.weights)

    def gaussian_form(self, response: Response) -> tuple[Array, Array, float] | None:
        """(z, precision, constant), or None unless `collapsible`.

        The log likelihood is constant - count * log(sigma) - sum(precision * (z - eta)**2) /
        (2 * sigma**2), where count is the sum of the weights, and sigma is 1 if `se` removed it.
        """
        if not self.collapsible:
            return None
        y, weights = response.per_trial()
        z = self.family._location(y)
        se = np.ones_like(z) if response.se is None else response.se
        # The density at its own location holds just the constants, any Jacobian among them.
        peak = ParameterValues({"mu": (IDENTITY, z), "sigma": (IDENTITY, se)})
        return z, weights / se**2, float(weights @ self.family.log_density(y, peak))

    def merged(self, response: Response, cell: Array) -> tuple["Likelihood", Response] | None:
        """The same likelihood up to a constant, with one row for each cell, if the family allows.

        Rows with one code in `cell` share their predictors. The result serves `log_density`,
        `derivatives` and `stan`: its response is each cell's mean, and its weights are the sizes.
        """
        pooled = self.family._pooled()
        if pooled is None or response.cens is not None or response.truncated:
            return None
        y, weights = response.per_trial()
        sizes, totals = np.bincount(cell, weights), np.bincount(cell, weights * y)
        means = totals / np.where(sizes > 0, sizes, 1)
        return Likelihood(pooled, self.link, (), ("weights",), False), Response(
            means, weights=sizes
        )

    # Stan

    def stan(
        self, response: Response, variables: Mapping[str, str], glm: tuple[str, str, str] | None
    ) -> StanLikelihood:
        """Stan text that adds the sum of `log_density` to the target.

        `variables` names a vector[N] for each predictor and a real for each scalar parameter.
        `glm` is (X, alpha, beta) with mu's predictor alpha + X * beta, used where that is faster.
        """
        return write_likelihood(
            self.mapping, self.additions, self.classes, response, variables, glm
        )

    def __getstate__(self) -> dict[str, object]:
        return {
            name: value for name, value in vars(self).items() if name in self.__dataclass_fields__
        }


def _weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else np.where(weights > 0, values * weights, 0.0)
