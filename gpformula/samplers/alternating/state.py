"""The state of a stack of chains, and the proposals that are offered to it."""

from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, where_chosen
from gpformula.samplers.alternating.groups import Group
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.target.target import Given, Placed

# Proposals are evaluated ahead, up to this many to a chain and this many entries of their roots.
_MOST_AHEAD, _MOST_ENTRIES = 32, 300_000
# A random-walk step is between these multiples of the best for a normal posterior. The small ones
# serve where the other groups or the weights leave a group less room than its marginal has.
_WALK_SCALES = float(np.log(0.15)), float(np.log(1.5))
# Half the steps are in one coordinate alone, and so many sds long, to run along a long tail.
_LONE_SCALES = float(np.log(0.7)), float(np.log(5.0))

PRIOR, PROPOSAL = -2, -1
"""A group's record is its coordinates, its log prior, and the log density of its proposal."""


class State(NamedTuple):
    """Chains are on the first axis of everything. No array is ever changed in place.

    `held` has the coordinates that are in no group, those of scale mixtures. The weights of an
    exact target are no part of the state, and are drawn when they are wanted.
    """

    records: list[Array]
    held: Array
    given: Given
    placed: Placed | None

    def where(self, chosen: Array, other: "State") -> "State":
        """This state in the chains `chosen`, and the other in the rest."""
        if (count := np.count_nonzero(chosen)) in (0, len(chosen)):
            return self if count else other
        pairs = zip(self.records, other.records, strict=True)
        return State(
            [where_chosen(chosen, a, b) for a, b in pairs],
            self.held,
            self.given.where(chosen, other.given),
            self.placed.where(chosen, other.placed) if self.placed and other.placed else None,
        )


class Candidates(NamedTuple):
    """Records and the arrays of roots, each tries × chains × its own shape."""

    records: Array
    roots: list[Array]


class Offers:
    """One group's proposals for a stack of chains. `point` is needed unless the group is static."""

    def __init__(
        self, group: Group, proposal: Proposal, walk: Array, chains: int, rng: np.random.Generator
    ) -> None:
        """`walk` is a root of the group's posterior covariance."""
        self.group, self._proposal, self._chains, self._rng = group, proposal, chains, rng
        self._walk = 2.38 / np.sqrt(len(walk)) * walk.T
        self._sd = np.linalg.norm(walk, axis=1)
        self._ahead, self._used, self._batch = Candidates(np.empty(0), []), 0, 1

    def evaluate(self, own: Array, point: Array | None) -> Candidates:
        prior, roots = self.group.evaluate(own, point)
        density = self._proposal.log_density(own.reshape(-1, own.shape[-1])).reshape(prior.shape)
        # Whatever cannot be computed is never accepted.
        prior = np.where(np.isfinite(prior + density), prior, -np.inf)
        records = np.concatenate([own, prior[..., None], density[..., None]], axis=-1)
        return Candidates(records, [root.array for root in roots])

    def _drawn(self, count: int, point: Array | None) -> Candidates:
        own = self._proposal.draw(self._rng, count * self._chains)
        return self.evaluate(own.reshape(count, self._chains, -1), point)

    def independent(self, tries: int, point: Array | None) -> Candidates:
        if not self.group.static:
            return self._drawn(tries, point)
        if self._used + tries > len(self._ahead.records):
            self._ahead, self._used = self._drawn(max(self._batch, tries), None), 0
            entries = 1 + sum(array[0].size for array in self._ahead.roots)
            self._batch = min(4 * self._batch, _MOST_AHEAD, _MOST_ENTRIES // entries)
        span = slice(self._used, self._used + tries)
        self._used += tries
        return Candidates(self._ahead.records[span], [array[span] for array in self._ahead.roots])

    def walk(self, record: Array, point: Array | None) -> Candidates:
        own = record[:, :PRIOR]
        step = self._rng.standard_normal(own.shape)
        if self._rng.random() < 0.5:
            step = step @ self._walk * np.exp(self._rng.uniform(*_WALK_SCALES, (len(own), 1)))
        else:
            alone = self._rng.integers(own.shape[1], size=(len(own), 1)) == np.arange(own.shape[1])
            step *= alone * self._sd * np.exp(self._rng.uniform(*_LONE_SCALES, (len(own), 1)))
        return self.evaluate((own + step)[None], point)
