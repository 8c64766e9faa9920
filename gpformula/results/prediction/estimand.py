"""What every answer is made of: one kind, from some terms, at any rows, draw by draw.

`Choices` holds the user's arguments, and `Estimand.of` is the one place that reads them. An
estimand gives `Draws` at rows, which the answers compare, sum and summarise.
"""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from gpformula.arguments import choice, whole_number
from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import Error
from gpformula.families import Response
from gpformula.gaussian.marginal import pick
from gpformula.results.draws import Draws
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.groups import Groups, treatments
from gpformula.results.prediction.hazard_ratios import against_reference, hazard_kind
from gpformula.results.prediction.kinds import Etas, Kind, Rng, kind_of, warn_of_undefined
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.population import Integrand, Population, Which
from gpformula.results.prediction.trends import check_trends
from gpformula.results.terms import Term, choose_terms, named_terms
from gpformula.samplers.settings import fresh_seed

Names = str | Iterable[str] | None
_ETA_STEP = 1e-5


def thinned(count: int, wanted: int | None) -> Array | slice:
    """Evenly spread over all chains."""
    if wanted is None:
        return slice(None)
    return np.arange(whole_number("ndraws", wanted, 1, count)) * count // wanted


@dataclass(frozen=True, kw_only=True)
class Choices:
    """The arguments that say what is estimated, as `Fit.predict_draws` has them."""

    kind: str | None = None
    q: float | Iterable[float] | None = None
    terms: Names = None
    exclude: Names = None
    groups: Groups = None
    new_levels: str = "raise"
    seed: int | None = None
    ndraws: int | None = None


@dataclass(frozen=True, eq=False)
class Estimand:
    """`latent` sums the terms that are kept, and `population` holds those averaged over.

    `left_out` are the other terms that bear on the kind, and `grouped` the factors that
    `groups=` names. `seed` fixes any noise.
    """

    kind: Kind
    latent: Latent
    population: Population | None = None
    left_out: tuple[Term, ...] = ()
    grouped: frozenset[str] = frozenset()
    seed: int = 0

    @classmethod
    def of(cls, fitted: Fitted, choices: Choices) -> Self:
        design, names = fitted.design, choices.terms
        read = hazard_kind if design.likelihood.kind == "time" else kind_of
        kind, ways = read(design, choices.kind, choices.q), treatments(fitted, choices.groups)
        if names is not None:
            named = named_terms(design, "terms", names)
            kind.require_any(named, fitted.scalars)
            names = [term.name for term in named]
        chosen = {term.name for term in choose_terms(design, names, choices.exclude)}
        seed = fresh_seed() if choices.seed is None else whole_number("seed", choices.seed, 0)
        draws = thinned(fitted.posterior.count, choices.ndraws)
        sample = choice("new_levels", choices.new_levels, ("raise", "sample")) == "sample"
        by_way: dict[str, list[Term]] = {"keep": [], "zero": [], "average": []}
        for term in (each for each in choose_terms(design) if kind.uses(each)):
            way = "zero" if term.name not in chosen else ways.get(term.name, ["keep"])[0]
            # Residuals average to zero, and the noise of a response then has their variance.
            by_way["zero" if way == "average" and term.residual else way].append(term)
        averaged = by_way["average"]
        if averaged and kind.of_spread:
            raise Error(
                "An average of the groups' quantiles is no quantile of the population. Use "
                'groups="zero" for a typical group. For the population use kind="response", whose '
                "lower and upper ends are the 3% and 97% quantiles with prob=0.94."
            )
        return cls(
            kind,
            Latent(fitted, by_way["keep"], draws, seed if sample else None),
            Population(fitted, averaged, ways, draws) if averaged else None,
            tuple(by_way["zero"]),
            frozenset(name for each in ways.values() for name in each.factors),
            seed,
        )

    def keeping(self, terms: Sequence[Term]) -> Self:
        """With these as the terms that are summed."""
        return replace(self, latent=self.latent.of(terms))

    @property
    def fitted(self) -> Fitted:
        return self.latent.fitted

    @property
    def terms(self) -> list[Term]:
        """All that read the rows."""
        return [*self.latent.terms, *(self.population.terms if self.population else ())]

    def check(self, rows: Rows) -> None:
        self.latent.check(rows)
        check_trends(self.latent, rows)
        if self.population:
            self.population.check(rows)

    def _eta(self, rows: Rows, known: Etas | None) -> Etas:
        eta = known or self.latent.eta(rows)
        return eta if self.kind.null is None else against_reference(self.latent, rows, eta)

    def _value(self, rows: Rows, response: Response, rng: Rng | None = None) -> Integrand:
        scalars, rng = self.latent.scalars_for(self.kind.noisy), rng or np.random.default_rng(0)
        if self.kind.of_spread:
            scalars = self.latent.scalars_at(rows)

        def value(eta: Etas, draws: Which = slice(None)) -> Array:
            return self.kind.draws(eta, response, pick(scalars, draws), rng)

        return value

    def at(
        self, rows: Rows, response: Response, rng: Rng | None = None, eta: Etas | None = None
    ) -> Array:
        """Draws × rows, and any classes. `eta` is that of `latent`, if it is known already."""
        eta = self._eta(rows, eta)
        value = self._value(rows, response, rng)
        if not self.kind.noisy:
            return self.population.mean(rows, eta, value) if self.population else value(eta)
        assert rng is not None
        if self.population:
            eta = self.population.sample(rows, eta, rng)
        if series := self.latent.series:
            return eta["mu"] + self.latent.scalars["sigma"] * series.noise(rows, rng)
        return value(eta)

    def slope(self, rows: Rows, response: Response, step: float, eta: Etas | None = None) -> Array:
        """The derivative along the imaginary parts of the rows' numbers, which are `step`.

        A complex step goes through the bases, and then the chain rule through the kind.
        """
        self.kind.check_slope()
        value, likelihood = self._value(rows, response), self.kind.design.likelihood

        def chained(eta: Etas, draws: Which = slice(None)) -> Array:
            if {*likelihood.main_sources} <= {*self.kind.predictors}:
                eta = dict(likelihood.with_rate_of_mu(eta))
            rates = {name: each.imag / step for name, each in eta.items()}
            if self.kind.linear:
                return value(rates)
            eta = {name: each.real for name, each in eta.items()}
            moving = [name for name, rate in rates.items() if rate.any()]
            parts = (self._partial(value, eta, name, rates[name]) for name in moving)
            return np.asarray(sum(parts)) if moving else np.zeros_like(value(eta))

        eta = self._eta(rows, eta)
        return self.population.mean(rows, eta, value, chained) if self.population else chained(eta)

    @np.errstate(all="ignore")
    def _partial(self, value: Integrand, eta: Etas, name: str, rate: Array) -> Array:
        """`rate` times the derivative in one predictor, by a central difference."""
        design = self.kind.design
        units = {x.name: x.scale.unit for x in design.predictors}
        size: Array | float = units.get(name) or np.abs(eta[name]) + 1
        if name == "mu" and design.likelihood.link == "inverse":
            size = np.abs(eta[name])  # the step must not cross the pole at zero
        above, below = (eta[name] + sign * _ETA_STEP * size for sign in (1, -1))
        rise = value(eta | {name: above}) - value(eta | {name: below})
        # Dividing by the step as it was rounded makes an identity link exact.
        run, axis = above - below, (..., None) if self.kind.per_class else ...
        return np.asarray(rise / run[axis] * rate[axis])

    def chunks(self, points: int, copies: int = 1) -> Iterator[slice]:
        """Spans of points at which so many `copies` of the draws fit in little memory."""
        likelihood = self.kind.design.likelihood
        depth = max(len(likelihood.classes), len(likelihood.predictors))
        depth += len(self.kind.classes[2]) if self.kind.per_class else 0
        return self.latent.of(self.terms).chunks(points, copies * depth)

    def draws_of(self, points: int, at: Callable[[slice, Rng], Array], copies: int = 1) -> Draws:
        """Of anything made from this estimand, which `at` gives for a span of the points."""

        def pieces() -> Iterator[Array]:
            rng, undefined = np.random.default_rng(self.seed), 0
            for span in self.chunks(points, copies):
                undefined += int(np.isnan((piece := at(span, rng)).sum(axis=0)).sum())
                yield piece
            warn_of_undefined(undefined, self.kind.design.likelihood)

        return Draws(points, pieces)

    def draws(self, rows: Rows, response: Response, copies: int = 1) -> Draws:
        if self.kind.noisy and (series := self.latent.series):
            series.draw_paths(rows, self.seed)
        return self.draws_of(
            len(rows), lambda span, rng: self.at(rows.take(span), response.take(span), rng), copies
        )
