"""The groups that `groups="average"` integrates out.

A term whose levels are exchangeable is integrated over a new level, whose departure at a row is
normal, or a scale mixture of normals. Any other term has only the levels that training saw, and
is averaged over those, each counted once.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import NamedTuple, Protocol

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import warn
from gpformula.gaussian.marginal import pick
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.groups import Treatment
from gpformula.results.prediction.kinds import Etas, Rng
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.quadrature import least_rule
from gpformula.results.terms import Term

#: The draws on which a rule is tried, by their place among the departures' sizes.
_PROBES = (0.5, 0.9, 0.99)
_UNSETTLED = 0.02
Which = Array | slice


class Integrand(Protocol):
    def __call__(self, eta: Etas, draws: Which = ...) -> Array:
        """Of the predictors' values in these of the draws."""


class _Departures(NamedTuple):
    """A new group's, from one standard normal per predictor and one per scale mixture.

    `variances` has draws × rows by predictor, for the normal terms under None and for the others
    under their mixture's place in `mixtures`. A mixture maps a normal to a multiplier per draw.
    """

    variances: dict[str, dict[int | None, Array]]
    mixtures: list[Callable[..., Array]]

    @property
    def dimensions(self) -> int:
        return len(self.variances) + len(self.mixtures)

    def only(self, draws: Which) -> "_Departures":
        variances = {
            name: {k: x[draws] for k, x in v.items()} for name, v in self.variances.items()
        }
        return _Departures(variances, [lambda z, f=f: f(z)[draws] for f in self.mixtures])

    def sds(self, normals: Array) -> Etas:
        scales = {at: f(normals[at]) for at, f in enumerate(self.mixtures)}
        return {
            name: np.sqrt(sum(x if at is None else x * scales[at] for at, x in parts.items()))
            for name, parts in self.variances.items()
        }

    def added(self, eta: Etas, z: Array, sds: Etas | None = None) -> Etas:
        """`sds` are those at any z, if there is no mixture."""
        sds, own = sds or self.sds(z), z[len(self.mixtures) :]
        return eta | {name: eta[name] + sds[name] * x for name, x in zip(sds, own, strict=True)}


class Population:
    """`terms` are those averaged over, as they read the rows: without their groups' columns."""

    def __init__(
        self, fitted: Fitted, terms: Sequence[Term], ways: Mapping[str, Treatment], draws: Which
    ) -> None:
        parts, self._warned = Latent(fitted, terms, draws).parts, False
        self._units = {each.name: each.scale.unit for each in fitted.design.predictors}
        self._open, self.terms, closed = {}, list[Term](), list[Term]()
        for term in terms:
            part, own = parts.get(-1 if term.block is None else term.block), ways[term.name].factors
            if part and own <= {name for each in part.exchangeable for name in each.factors}:
                self._open[term.block] = part
                reads = (x for x in term.reads if not any(x is y for y in part.exchangeable))
                self.terms.append(replace(term, reads=tuple(reads)))
            else:
                combined = (x for x in term.groupings if own & {*x} and term.kind != "linear")
                hidden = tuple(sorted(own.union(*combined)))
                closed.append(replace(term, hidden=hidden))
        self.terms += closed
        self.factors = sorted({name for term in terms for name in ways[term.name].factors})
        self._closed, self._training = Latent(fitted, closed, draws), fitted.source.rows
        codes = {name: self._training.codes[name] for term in closed for name in term.hidden}
        self._levels = pd.DataFrame(codes).drop_duplicates().to_dict("records") or [{}]

    def _at(self, rows: Rows, level: dict[str, int]) -> Rows:
        codes = rows.codes | {name: np.full(len(rows), code) for name, code in level.items()}
        levels = rows.levels | {name: self._training.levels[name] for name in level}
        return replace(rows, codes=codes, levels=levels)

    def check(self, rows: Rows) -> None:
        self._closed.check(self._at(rows, self._levels[0]))
        for part in self._open.values():
            part.check_inputs(rows)

    def _known(self, rows: Rows, eta: Etas) -> Iterator[Etas]:
        """The predictors at each of the training levels."""
        for level in self._levels:
            own = self._closed.eta(self._at(rows, level)) if level else {}
            yield eta | {name: eta[name] + x for name, x in own.items()}

    def _departures(self, rows: Rows) -> _Departures:
        found = _Departures({}, [])
        for part in self._open.values():
            name, at = part.block.predictor, None
            if part.mixture:
                at = len(found.mixtures)
                found.mixtures.append(part.mixture)
            own = found.variances.setdefault(name, {})
            own[at] = own.get(at, 0) + self._units[name] ** 2 * part.variance(rows).T
        return found

    def mean(
        self, rows: Rows, eta: Etas, value: Integrand, wanted: Integrand | None = None
    ) -> Array:
        """The population's mean of `value`, or of `wanted` by a rule that suits `value`."""
        new, total, wanted = self._departures(rows), np.zeros(()), wanted or value
        nodes, weights = np.zeros((1, 0)), np.ones(1)
        sds = None if new.mixtures else new.sds(nodes)
        if new.dimensions and len(rows):
            nodes, weights = self._rule(new, next(self._known(rows, eta)), value)
        elif new.dimensions:
            nodes = np.zeros((1, new.dimensions))
        for known in self._known(rows, eta):
            for z, weight in zip(nodes, weights / len(self._levels), strict=True):
                total = total + weight * wanted(new.added(known, z, sds))
        return total

    def _rule(self, new: _Departures, eta: Etas, value: Integrand) -> tuple[Array, Array]:
        size = sum(x.real.mean(axis=1) for x in new.sds(np.full(len(new.mixtures), 2.0)).values())
        probes = np.argsort(size)[(np.array(_PROBES) * (len(eta[next(iter(eta))]) - 1)).astype(int)]
        few, at_few = new.only(probes), pick(eta, probes)

        def integrand(z: Array) -> Array:
            return value({name: x.real for name, x in few.added(at_few, z).items()}, probes)

        rule, change = least_rule(new.dimensions, integrand)
        if change > _UNSETTLED and not self._warned:
            self._warned = True
            warn(
                "The average over groups does not settle in some draws: the groups vary too much "
                "for this link, and under a log link Student-t groups have no mean at all. Use "
                'groups="zero", which gives the typical group.'
            )
        return rule

    def sample(self, rows: Rows, eta: Etas, rng: Rng) -> Etas:
        """The predictors with each draw of each row in a group of its own."""
        new, shape = self._departures(rows), eta[next(iter(eta))].shape
        chosen = rng.integers(len(self._levels), size=shape)
        for at, known in enumerate(self._known(rows, eta)):
            eta = {name: np.where(chosen == at, known[name], x) for name, x in eta.items()}
        return new.added(eta, rng.standard_normal((new.dimensions, *shape)))
