"""A family together with the choices that one model makes for it."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import TypeAlias

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.errors import DataError, FormulaError, listing, suggestion
from gpformula.families.base import Family, Score
from gpformula.families.differences import differentiate
from gpformula.families.links import IDENTITY, LINKS, Link
from gpformula.families.moments import Moments
from gpformula.families.parameters import Auxiliary, Parameter, Values
from gpformula.families.response import LEFT, OBSERVED, RIGHT, SUPPORTS, Response, check_response
from gpformula.families.stancode import StanLikelihood, Variable, Writer

#: Each predictor on its link scale, of shape (rows,) or (draws, rows).
Etas: TypeAlias = Mapping[str, Array]
#: Each scalar parameter by name: a float, or of shape (draws, 1).
Scalars: TypeAlias = Mapping[str, Array | float]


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

    @property
    def discrete_classes(self) -> bool:
        """Whether the response is read as a factor."""
        return self.family._has_classes

    @property
    def per_class(self) -> bool:
        """Whether the mean is a probability for each class."""
        return self.family._per_class

    @property
    def kind(self) -> str:
        """One of "continuous", "count" and "class"."""
        if self.discrete_classes:
            return "class"
        return "count" if SUPPORTS[self.family.support].whole else "continuous"

    @property
    def has_intercept(self) -> bool:
        return self.family._has_intercept

    @property
    def main_predictors(self) -> tuple[str, ...]:
        """The latent functions that use the first formula."""
        return self.family._main_predictors(self.classes)

    @property
    def predictors(self) -> tuple[str, ...]:
        return (*self.main_predictors, *self.modelled)

    @property
    def parameter_names(self) -> tuple[str, ...]:
        """What `parameter` can return."""
        return (*self.main_predictors, *self._auxiliary)

    @property
    def collapsible(self) -> bool:
        """Whether the log density is quadratic in the one predictor, as `gaussian_form` says."""
        return (
            self.family._is_normal
            and self.link == "identity"
            and not self.modelled
            and "cens" not in self.additions
            and not ("se" in self.additions and self.keep_sigma)
        )

    def describe(self) -> str:
        """The family, links and classes, for a report."""
        notes = [f"link {self.link}"]
        notes += [f"{self._auxiliary[name].link} for {name}" for name in self.modelled]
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
        check_response(response, self.family.name, SUPPORTS[self.family.support], names, index)

    # Default priors and starting values

    def summarise(self, response: Response, offset: Array | float) -> Moments:
        """The moments of some rows. Those of several chunks add up."""
        y, weights = _per_trial(response)
        offset = np.broadcast_to(offset, y.shape)
        quantities = self.family._quantities(y, offset, LINKS[self.link], self.classes)
        return Moments.of(quantities, weights)

    def scaling(self, moments: Moments, name: str) -> dict[str, tuple[float, float]]:
        """Each predictor's typical value, net of the offset, and the size of its variation."""
        starts = self._at_start(moments, name)
        main = self.family._scaling(moments, LINKS[self.link], name)
        scaling = dict(zip(self.main_predictors, main, strict=True))
        for other in self.modelled:
            link, start = self._link(other), starts[other]
            scaling[other] = link.forward(start.start), 1.0 if link.unitless else start.unit
        return scaling

    def parameters(self, moments: Moments, name: str) -> tuple[Parameter, ...]:
        """The scalar parameters: those without a formula, then any thresholds."""
        scalars = [p for p in self._at_start(moments, name).values() if p.name not in self.modelled]
        return (*scalars, *self.family._thresholds(moments, LINKS[self.link]))

    def _at_start(self, moments: Moments, name: str) -> dict[str, Parameter]:
        """Every auxiliary parameter, as it would be without a formula."""
        if not moments.rows:
            raise DataError(f"The response {name!r} has no row with weight or trials above 0.")
        if not self._auxiliary and self.kind != "continuous":
            return {}
        net = moments["net"]
        if self.kind == "continuous" and net.low == net.high:
            less = "" if net == moments["location"] else ", less its offset,"
            raise DataError(
                f"The response {name!r}{less} is constant, and a {self.family.name} model needs "
                "it to vary."
            )
        starts = self.family._starts(moments)
        return {
            key: auxiliary._scalar(net.sd or 1.0, starts.get(key, auxiliary._start))
            for key, auxiliary in self._auxiliary.items()
        }

    # NumPy

    @np.errstate(all="ignore")
    def log_density(self, response: Response, eta: Etas, scalars: Scalars) -> Array:
        """Each row's log density, or log probability if censored, times its weight."""
        return _weighted(self._log_density(response, eta, scalars), response.weights)

    @np.errstate(all="ignore")
    def mean(self, response: Response, eta: Etas, scalars: Scalars) -> Array:
        """The expected response, or with `per_class` a last axis of class probabilities."""
        return np.array(self.family.mean(self._values(response, eta, scalars)), dtype=float)

    @np.errstate(all="ignore")
    def sample(
        self, response: Response, eta: Etas, scalars: Scalars, rng: np.random.Generator
    ) -> Array:
        """An uncensored draw of the response; NaN where the link leaves mu's range."""
        values = self._values(response, eta, scalars)
        if not self.per_class:
            lower, upper = self.family._mu_bounds
            valid = (values.mu >= lower) & (values.mu <= upper)
            if not valid.all():
                draws = np.full(valid.shape, np.nan)
                draws[valid] = self.family.sample(rng, values._where(valid))
                return draws
        return np.asarray(self.family.sample(rng, values), dtype=float)

    @np.errstate(all="ignore")
    def parameter(self, name: str, eta: Etas, scalars: Scalars) -> Array:
        """A parameter on its natural scale. With `per_class`, mu is the latent function."""
        if name not in self.parameter_names:
            raise FormulaError(
                f"This {self.family.name} model has no parameter {name!r}, only "
                f"{listing(self.parameter_names)}.{suggestion(name, self.parameter_names)}"
            )
        link, value = self._source(name, eta, scalars)
        return np.array(np.broadcast_to(link.inverse(value), _shape(eta, scalars)))

    @np.errstate(all="ignore")
    def derivatives(self, response: Response, eta: Etas, scalars: Scalars) -> tuple[Array, Array]:
        """The gradient (P, rows) of `log_density` in the predictors, and a curvature (P, P, rows).

        The curvature is positive semi-definite: minus the Hessian where that is so by
        construction, and otherwise Fisher's information or a stand-in for it.
        """
        values = self._values(response, eta, scalars)
        score = self.family._score(response.values, values, self.modelled)
        if score is None:
            gradient, curvature = self._differences(response, eta, scalars)
        else:
            gradient, curvature = self._chain(score, response, eta, values)
            if response.cens is not None and response.cens.any():
                rows = np.flatnonzero(response.cens)
                gradient[:, rows], curvature[:, :, rows] = self._differences(
                    response.take(rows), _take(eta, rows), scalars
                )
        return _weighted(gradient, response.weights), _weighted(curvature, response.weights)

    def gaussian_form(self, response: Response) -> tuple[Array, Array, float] | None:
        """(z, precision, constant), or None unless `collapsible`.

        The log likelihood is constant - count * log(sigma) - sum(precision * (z - eta)**2) /
        (2 * sigma**2), where count is the sum of the weights, and sigma is 1 if `se` removed it.
        """
        if not self.collapsible:
            return None
        y, weights = _per_trial(response)
        z = self.family._location(y)
        se = np.ones_like(z) if response.se is None else response.se
        # The density at its own location holds just the constants, any Jacobian among them.
        peak = Values({"mu": (IDENTITY, z), "sigma": (IDENTITY, se)})
        return z, weights / se**2, float(weights @ self.family.log_density(y, peak))

    def merged(self, response: Response, cell: Array) -> tuple["Likelihood", Response] | None:
        """The same likelihood up to a constant, with one row for each cell, if the family allows.

        Rows with one code in `cell` share their predictors. The result serves `log_density`,
        `derivatives` and `stan`: its response is each cell's mean, and its weights are the sizes.
        """
        pooled = self.family._pooled()
        if pooled is None or response.cens is not None:
            return None
        y, weights = _per_trial(response)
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
        writer = Writer(self._variables(variables), functions=[self.family.stan_functions])
        writer.column("y", response.values, whole=self.kind != "continuous")
        for name in ("trials", "weights", "se"):
            if name in self.additions:
                writer.column(name, getattr(response, name), whole=name == "trials")

        link, form = self.family._glm or (None, "")
        if glm and link == self.link and not self.modelled and not self.additions:
            arguments = dict(zip(("glm_x", "glm_alpha", "glm_beta"), glm, strict=True))
            writer.statements.append(f"target += {writer.fill(form, extra=arguments)};")
            return writer.result(uses_glm=True)
        self.family._write_stan(writer, response, LINKS[self.link], self.classes)
        return writer.result()

    def _variables(self, identifiers: Mapping[str, str]) -> dict[str, Variable]:
        # A caller that offers the _glm form need not name mu.
        identifiers = {"mu": "mu", **identifiers}
        variables = {
            name: Variable(identifiers[name], link=self._link(name), ceiling=self._ceiling(name))
            for name in self.predictors
        }
        for name in (*self._auxiliary, *self.family._threshold_names(self.classes)):
            variables.setdefault(name, Variable(identifiers[name], per_row=False))
        if "se" in self.additions:
            sigma = variables.get("sigma")
            variables["sigma"] = replace(sigma, se="se") if sigma else Variable("se")
        return variables

    # From predictors to parameters

    @property
    def _auxiliary(self) -> dict[str, Auxiliary]:
        removed = "sigma" if "se" in self.additions and not self.keep_sigma else None
        return {each.name: each for each in self.family.auxiliary if each.name != removed}

    def _link(self, predictor: str) -> Link:
        if predictor in self.modelled:
            return LINKS[self._auxiliary[predictor].link]
        return IDENTITY if self.per_class else LINKS[self.link]

    def _ceiling(self, predictor: str) -> float:
        return self._auxiliary[predictor]._ceiling if predictor in self.modelled else math.inf

    def _source(self, name: str, eta: Etas, scalars: Scalars) -> tuple[Link, Array]:
        """A parameter as a link and what to invert with it."""
        if name in self.modelled:
            return self._link(name), np.minimum(eta[name], self._ceiling(name))
        if name in self._auxiliary:
            return IDENTITY, np.asarray(scalars[name], dtype=float)
        return self._link(name), np.broadcast_to(eta[name], _shape(eta, scalars))

    def _values(self, response: Response, eta: Etas, scalars: Scalars) -> Values:
        sources = {name: self._source(name, eta, scalars) for name in self.parameter_names}
        # A threshold is on the link's scale.
        for name in self.family._threshold_names(self.classes):
            sources[name] = LINKS[self.link], np.asarray(scalars[name], dtype=float)
        if response.trials is not None:
            sources["trials"] = IDENTITY, response.trials
        if response.se is not None:
            link, sigma = sources.get("sigma", (IDENTITY, np.zeros(())))
            sources["sigma"] = IDENTITY, np.hypot(link.inverse(sigma), response.se)
        return Values(sources)

    def _log_density(self, response: Response, eta: Etas, scalars: Scalars) -> Array:
        family = self.family
        if response.cens is None:
            result = family.log_density(response.values, self._values(response, eta, scalars))
        else:
            result = np.empty(_shape(eta, scalars))
            ways = {OBSERVED: family.log_density, LEFT: family.log_cdf, RIGHT: family.log_ccdf}
            for code, function in ways.items():
                rows = np.flatnonzero(response.cens == code)
                if len(rows):
                    some = response.take(rows)
                    values = self._values(some, _take(eta, rows), scalars)
                    result[..., rows] = function(some.values, values)
        return np.where(np.isnan(result), -np.inf, result)

    # Derivatives

    def _chain(
        self, score: Score, response: Response, eta: Etas, values: Values
    ) -> tuple[Array, Array]:
        """Carry the family's derivatives to the predictors."""
        names, scale = self.predictors, self.family._scale
        slopes = {name: self._link(name).slope(scale, eta[name]) for name in self.main_predictors}
        for name in self.modelled:
            slopes[name] = eta[name] < self._ceiling(name)
        if response.se is not None and "sigma" in self.modelled:
            slopes["sigma"] = (np.exp(eta["sigma"]) / values.sigma) ** 2

        gradient = np.array([score[0][name] * slopes[name] for name in names])
        curvature = np.zeros((len(names), *gradient.shape))
        for (a, b), value in score[1].items():
            if a in slopes and b in slopes:
                i, j = names.index(a), names.index(b)
                curvature[i, j] = curvature[j, i] = value * slopes[a] * slopes[b]

        if self.link in self.family._concave_links:
            # The link's own bend completes the Hessian.
            slope, step = partial(self._link("mu").slope, scale), 1e-4
            bend = (slope(eta["mu"] + step) - slope(eta["mu"] - step)) / (2 * step)
            curvature[0, 0] = np.maximum(curvature[0, 0] - score[0]["mu"] * bend, 0)
        return gradient, curvature

    def _differences(self, response: Response, eta: Etas, scalars: Scalars) -> tuple[Array, Array]:
        """Derivatives by finite differences, with the Hessian's diagonal clipped at 0."""
        names = self.predictors
        gradient = np.empty((len(names), len(response.values)))
        curvature = np.zeros((len(names), *gradient.shape))
        for i, name in enumerate(names):
            link = self._link(name)
            width = np.full(gradient.shape[1], 1.0 if link.unitless else np.inf)
            if name not in self.modelled:
                own = self.family._width(self._values(response, eta, scalars))
                width = np.fmin(width, own / np.abs(link.slope(self.family._scale, eta[name])))

            def density(moved: Array, name: str = name) -> Array:
                return self._log_density(response, {**eta, name: moved}, scalars)

            gradient[i], bend = differentiate(density, np.asarray(eta[name], dtype=float), width)
            curvature[i, i] = np.maximum(bend, 0)
        return gradient, curvature


def _per_trial(response: Response) -> tuple[Array, Array]:
    """The response as a share of any trials, and the weight of each such share."""
    y, trials = response.values, response.trials
    weights = np.ones(len(y)) if response.weights is None else response.weights
    return (y, weights) if trials is None else (y / np.maximum(trials, 1), weights * trials)


def _weighted(values: Array, weights: Array | None) -> Array:
    return values if weights is None else np.where(weights > 0, values * weights, 0.0)


def _take(eta: Etas, rows: Array) -> Etas:
    return {name: values[..., rows] for name, values in eta.items()}


def _shape(eta: Etas, scalars: Scalars) -> tuple[int, ...]:
    return np.broadcast_shapes(*map(np.shape, (*eta.values(), *scalars.values())))
