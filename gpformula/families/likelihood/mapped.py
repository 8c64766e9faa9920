"""A likelihood whose mu is not a linear predictor but a row-wise function of several.

The map stands between the predictors and the family, here and nowhere else. To the solvers, the
samplers and Stan the result is one more likelihood of several predictors. Its curvature is that of
Gauss and Newton: the family's own, carried through the map's Jacobian, and so never negative.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Protocol, Self

import numpy as np

from gpformula.arrays import Array
from gpformula.families.likelihood.likelihood import Likelihood
from gpformula.families.likelihood.mapping import Etas, ParameterMap, Scalars
from gpformula.families.links import LINKS, Link
from gpformula.families.parameters import ParameterValues
from gpformula.families.response import Response
from gpformula.families.stan.writer import StanLikelihood


class PredictorMap(Protocol):
    """From linear predictors and known inputs to mu's predictor, row by row.

    Both kinds of argument come in one dict: a predictor under its name, on the scale of its link,
    and an input under its key among the design's features. All of them broadcast.
    """

    @property
    def links(self) -> Mapping[str, str]:
        """The predictors that it reads, each with the link of the parameter that it stands for."""

    @property
    def inputs(self) -> tuple[str, ...]: ...

    def value(self, eta: Etas) -> Array: ...

    def with_slopes(self, eta: Etas, names: tuple[str, ...]) -> tuple[Array, list[Array]]:
        """The value, and its derivative in each of these predictors or inputs, of one shape."""

    def stan(self, target: str, variables: Mapping[str, str]) -> list[str]:
        """Statements that declare the vector[N] `target`, from a vector[N] for each argument."""


class _ThroughMap(ParameterMap):
    def __init__(self, likelihood: "MappedLikelihood") -> None:
        vars(self).update(vars(likelihood.inner.mapping))
        self._likelihood = likelihood

    def values(self, response: Response, eta: Etas, scalars: Scalars) -> ParameterValues:
        return super().values(response, self._likelihood.with_mu(eta), scalars)

    def source(self, name: str, eta: Etas, scalars: Scalars) -> tuple[Link, Array]:
        if link := self._likelihood.map.links.get(name):
            return LINKS[link], eta[name]
        return super().source(name, self._likelihood.with_mu(eta) if name == "mu" else eta, scalars)


@dataclass(frozen=True, kw_only=True)
class MappedLikelihood(Likelihood):
    """`unit` is the size of the variation of mu's predictor."""

    map: PredictorMap
    unit: float

    @classmethod
    def of(cls, inner: Likelihood, map: PredictorMap, unit: float) -> Self:
        own = {each.name: getattr(inner, each.name) for each in fields(Likelihood)}
        return cls(**own, map=map, unit=unit)

    @cached_property
    def inner(self) -> Likelihood:
        """The likelihood of mu's predictor, and of those of the family's other parameters."""
        return Likelihood(**{each.name: getattr(self, each.name) for each in fields(Likelihood)})

    @cached_property
    def mapping(self) -> ParameterMap:
        return _ThroughMap(self)

    @property
    def predictors(self) -> tuple[str, ...]:
        return *self.map.links, *self.modelled

    @property
    def inputs(self) -> tuple[str, ...]:
        return self.map.inputs

    @property
    def main_sources(self) -> tuple[str, ...]:
        return *self.map.links, *self.inputs

    @property
    def parameter_names(self) -> tuple[str, ...]:
        return *self.mapping.names, *self.map.links

    @property
    def collapsible(self) -> bool:
        return False

    @np.errstate(all="ignore")
    def with_mu(self, eta: Etas) -> Etas:
        return eta if "mu" in eta else {**eta, "mu": self.map.value(eta)}

    @np.errstate(all="ignore")
    def with_rate_of_mu(self, eta: Etas) -> Etas:
        moving = tuple(name for name in self.main_sources if eta[name].imag.any())
        mu, slopes = self.map.with_slopes({name: x.real for name, x in eta.items()}, moving)
        mu = mu.astype(complex)
        mu.imag = sum(slope * eta[name].imag for name, slope in zip(moving, slopes, strict=True))
        return {"mu": mu, **{name: eta[name] for name in self.modelled}}

    @np.errstate(all="ignore")
    def derivatives(self, response: Response, eta: Etas, scalars: Scalars) -> tuple[Array, Array]:
        mu, slopes = self.map.with_slopes(eta, tuple(self.map.links))
        own = {"mu": mu, **{name: eta[name] for name in self.modelled}}
        gradient, curvature = self.inner.derivatives(response, own, scalars)
        # Each predictor moves one of the family's, which is at `moved`.
        moved = np.r_[np.zeros(len(slopes), dtype=int), 1 : len(own)]
        jacobian = np.array([*slopes, *[np.ones_like(mu)] * len(self.modelled)])
        outer = jacobian * jacobian[:, None]
        return gradient[moved] * jacobian, curvature[np.ix_(moved, moved)] * outer

    def merged(self, response: Response, cell: Array) -> tuple[Likelihood, Response] | None:
        found = None if self.modelled else self.inner.merged(response, cell)
        return found and (self.of(found[0], self.map, self.unit), found[1])

    def stan(
        self, response: Response, variables: Mapping[str, str], glm: tuple[str, str, str] | None
    ) -> StanLikelihood:
        family = self.inner.stan(response, {**variables, "mu": "mu"}, None)
        return replace(family, statements=[*self.map.stan("mu", variables), *family.statements])
