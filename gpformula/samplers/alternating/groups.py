"""Which hyperparameters are updated together."""

from collections.abc import Collection, Sequence
from itertools import combinations

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.solvers.layout import Layout

# An independent proposal is accepted often enough in this many dimensions; where one evaluation
# serves several groups, it pays to join them up to the second number.
_MOST_JOINED, _CHEAPLY_JOINED = 7, 4
# Groups are joined if their canonical correlation is above this.
_DEPENDENT = 0.5
# Two modes differ in a group if they lie this many sds apart in it.
_APART = 2.5


class Group:
    """Hyperparameters that one proposal moves. `blocks` are those whose roots read them.

    A group is `coupled` if it changes the likelihood or the local blocks. It is `static` if its
    prior and roots read no other group, so that proposals can be evaluated ahead. It is `scanned`
    if its proposals are made within the scan of a scale mixture, which needs an exact quadratic.
    """

    def __init__(self, layout: Layout, names: Collection[str]) -> None:
        design, self.names = layout.design, frozenset(names)
        self._design, self.coordinates = design, design.space.coordinates(names)
        self.blocks = [
            at for at, b in enumerate(design.blocks) if self.names & {*b.hyperparameters}
        ]
        read = self.names.union(*(design.blocks[at].hyperparameters for at in self.blocks))
        if self.names & {*design.thresholds}:
            read |= {*design.thresholds}
        self._space, self._read = design.space.only(read), design.space.coordinates(read)
        self._places = np.searchsorted(self._read, self.coordinates)
        self.static = len(self._read) == len(self.coordinates)
        self.scanned = design.likelihood.collapsible and any(
            self.names <= {*mixture.scanned} for mixture in design.mixed
        )
        in_likelihood = self.names & {*design.scalars, *design.pinned_reads}
        self.coupled = bool(in_likelihood or {*self.blocks} - {*layout.global_})

    def evaluate(self, own: Array, point: Array | None) -> tuple[Array, list[Root]]:
        """The log prior and the roots at (..., chains, coordinates). The rest is from `point`."""
        if not self.static:
            assert point is not None
            whole = np.empty((*own.shape[:-1], len(self._read)))
            whole[...] = point[:, self._read]
            whole[..., self._places] = own
            own = whole
        values, prior = self._space.evaluate(own)
        return prior, [self._design.blocks[at].root(values) for at in self.blocks]


def _by_term(layout: Layout) -> list[set[str]]:
    """Each term's hyperparameters, a level's if it has its own; then the family's, and the rest."""
    design = layout.design
    found = [{*mixture.scanned} for mixture in design.mixed]
    for block in design.blocks:
        names = block.hyperparameters
        levels = {name.partition("_at_")[2] for name in names}
        for level in sorted(levels):
            own = [n for n in names if n.partition("_at_")[2] == level]
            # A term with many, such as a wide correlation matrix, is updated in equal parts.
            size = -(-len(own) // -(-len(own) // _MOST_JOINED))
            found += [{*own[start : start + size]} for start in range(0, len(own), size)]
    found += [{*design.scalars}, *({name} for name in design.pinned.values())]
    groups: list[set[str]] = []
    for each in found:
        if free := each.intersection(design.space.position).difference(*groups):
            groups.append(free)
    return groups


def _dependence(a: Array, b: Array, covariance: Array) -> float:
    """The largest canonical correlation between these coordinates."""
    first, second = (np.linalg.cholesky(covariance[np.ix_(each, each)]) for each in (a, b))
    cross = np.linalg.solve(second, np.linalg.solve(first, covariance[np.ix_(a, b)]).T)
    return float(np.linalg.norm(cross, 2))


def _switch(group: Group, a: Mode, b: Mode) -> bool:
    gap = np.abs(a.point - b.point) / np.sqrt(
        np.minimum(*(m.covariance.diagonal() for m in (a, b)))
    )
    return bool((gap[group.coordinates] > _APART).any())


def choose_groups(layout: Layout, modes: Sequence[Mode], covariance: Array) -> list[Group]:
    """Terms are apart, unless they compete, or change together from one mode to another."""
    groups = [Group(layout, names) for names in _by_term(layout)]
    scanned = [group for group in groups if group.scanned]
    groups = [group for group in groups if not group.scanned]

    def join(*parts: Group) -> None:
        joined = Group(layout, frozenset().union(*(part.names for part in parts)))
        groups[:] = [joined, *(group for group in groups if group not in parts)]

    for other in modes[1:]:
        if len(switching := [group for group in groups if _switch(group, modes[0], other)]) > 1:
            join(*switching)
    scale = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scale, scale) + 1e-6 * np.eye(len(scale))
    strong = np.abs(correlation) > _DEPENDENT / 2
    while True:
        pairs = [
            (_dependence(a.coordinates, b.coordinates, correlation), a, b)
            for a, b in combinations(groups, 2)
            if len(a.names | b.names) <= _MOST_JOINED
            and strong[a.coordinates][:, b.coordinates].any()
        ]
        strength, *pair = max(pairs, key=lambda each: each[0], default=(0.0,))
        if strength <= _DEPENDENT:
            break
        join(*pair)
    # A coupled group costs a whole evaluation, and so may as well carry others.
    while len(coupled := sorted((g for g in groups if g.coupled), key=lambda g: len(g.names))) > 1:
        if len(coupled[0].names | coupled[1].names) > _CHEAPLY_JOINED:
            break
        join(*coupled[:2])
    if coupled and len(groups) > 1 and sum(len(g.names) for g in groups) <= _CHEAPLY_JOINED:
        join(*groups)
    return groups + scanned
