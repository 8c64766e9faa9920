"""Draws of each row's hazard over time: from a Cox model's nodes, or from a family's tail."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Protocol

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.design import Design
from gpformula.design.survival.quadrature import Quadrature
from gpformula.families import Response
from gpformula.families.hazards import RISE, entry_of
from gpformula.families.response import RIGHT
from gpformula.results.fitted import Fitted
from gpformula.results.terms import Term, columns_read

_TINY = np.finfo(float).tiny


class Summed(Protocol):
    """What hazards need of a `Latent`, which in turn has its rows' likelihood from them."""

    fitted: Fitted
    terms: Sequence[Term]
    count: int

    def of(self, terms: Sequence[Term]) -> "Summed": ...

    def eta(self, rows: Rows) -> dict[str, Array]: ...

    def chunks(self, rows: int, depth: int = 1) -> Iterator[slice]: ...

    def scalars_for(self, noisy: bool) -> dict[str, Array]: ...


def quadrature_of(design: Design) -> Quadrature | None:
    """None unless the model is of the hazard."""
    return design.row_map if isinstance(design.row_map, Quadrature) else None


def is_baseline(design: Design, term: Term) -> bool:
    """Whether it is a term of a Cox model that reads nothing but time and strata."""
    nodes = quadrature_of(design)
    return bool(nodes and {*columns_read([term])} <= {nodes.column, *nodes.strata})


class NodalHazards:
    """A row's log hazard is a level of its own plus a curve, which many rows may share."""

    def __init__(self, latent: Summed, nodes: Quadrature) -> None:
        self._nodes = nodes
        self._moving = latent.of([x for x in latent.terms if nodes.column in x.numbers])
        self._steady = latent.of([x for x in latent.terms if nodes.column not in x.numbers])

    def _parts(self, rows: Rows) -> Iterator[tuple[Array, Array, Array]]:
        """For each curve: the rows that have it, their levels, and it as draws × nodes."""
        (codes, first), size = self._nodes.curves(rows), len(self._nodes.nodes)
        levels, members = self._steady.eta(rows)["mu"], dict(runs(codes))
        for span in self._moving.chunks(len(first), size) if len(rows) else ():
            curves = self._moving.eta(self._nodes.at_every_node(rows, first[span]))["mu"]
            for at, code in enumerate(range(span.start, span.stop)):
                own = members[code]
                yield own, levels[:, own], curves[:, at * size : (at + 1) * size]

    def seen(self, rows: Rows, response: Response) -> dict[str, Array]:
        """The predictors as `HazardLikelihood` takes them."""
        start, stop = entry_of(response), response.values
        hats = self._nodes.hats(stop)
        shares = self._nodes.integrals(start, stop) / (stop - start)[:, None]
        mean, rise = np.empty((2, self._steady.count, len(rows)))
        for own, level, curve in self._parts(rows):
            average = np.log(np.maximum(np.exp(curve) @ shares[own].T, _TINY))
            mean[:, own], rise[:, own] = level + average, curve @ hats[own].T - average
        return {"mu": mean, RISE: rise}

    def _weighted(self, rows: Rows, weights: Array) -> Array:
        found = np.empty((self._steady.count, len(rows), len(weights)))
        for own, level, curve in self._parts(rows):
            place = slice(None) if len(own) == len(rows) else own
            found[:, place] = np.exp(level)[..., None] * (np.exp(curve) @ weights.T)[:, None]
        return found

    def cumulative(self, rows: Rows, times: Array) -> Array:
        """Draws × rows × times, from the first time at which any row was at risk."""
        origin = np.minimum(times, self._nodes.origin)
        return self._weighted(rows, self._nodes.integrals(origin, times))

    def hazard(self, rows: Rows, times: Array) -> Array:
        return self._weighted(rows, self._nodes.hats(times))


class FamilyHazards:
    """Of a count, the hazard is the chance of a value given that it is reached."""

    def __init__(self, latent: Summed) -> None:
        self._latent, self._design = latent, latent.fitted.design

    def _log_density(self, rows: Rows, times: Array, beyond: bool) -> Array:
        row, at = np.divmod(np.arange(len(rows) * len(times)), len(times))
        known = self._design.outcome.only("trials", "se").evaluate(rows).take(row)
        response = replace(known, y=times[at], cens=np.full(len(row), RIGHT) if beyond else None)
        eta = {name: x[:, row] for name, x in self._latent.eta(rows).items()}
        found = self._design.likelihood.log_density(response, eta, self._latent.scalars_for(True))
        return found.reshape(-1, len(rows), len(times))

    def cumulative(self, rows: Rows, times: Array) -> Array:
        """Draws × rows × times."""
        whole = self._design.likelihood.support.whole
        return -self._log_density(rows, np.floor(times) if whole else times, True)

    @np.errstate(all="ignore")
    def hazard(self, rows: Rows, times: Array) -> Array:
        support = self._design.likelihood.support
        times = np.floor(times) if support.whole else times
        density, beyond = (self._log_density(rows, times, x) for x in (False, True))
        mass = ~support.has_density(times) & (support.whole or support.closed)
        return np.asarray(np.exp(density - np.where(mass, np.logaddexp(density, beyond), beyond)))


def hazards_of(latent: Summed) -> NodalHazards | FamilyHazards:
    nodes = quadrature_of(latent.fitted.design)
    return NodalHazards(latent, nodes) if nodes else FamilyHazards(latent)
