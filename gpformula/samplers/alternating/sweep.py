"""One sweep of a stack of chains, which advance together as stacked arrays."""

import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root
from gpformula.gaussian.conditional import Parts
from gpformula.gaussian.solvers.factor import Dense
from gpformula.samplers.alternating.groups import Group
from gpformula.samplers.alternating.mixtures import update_mixtures
from gpformula.samplers.alternating.scan import ScaleMove, Scan
from gpformula.samplers.alternating.state import PRIOR, PROPOSAL, Candidates, Offers, State
from gpformula.samplers.alternating.tree import Leaf, Tree
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.target.target import Given, Placed, Target

# A trajectory turns the whitened weights by a random share of a quarter turn, which would draw them
# afresh.
_ANGLES = (0.8 * math.pi / 2, math.pi / 2)
# Where one step is too few the curvature varies, so this share of trajectories has so many times
# the steps.
_FINER_SHARE, _FINER = 0.125, 3
# Halvings of a start's distance from the mode, while its remainder is this far below the mode's and
# one more for each weight. A trajectory would never leave such a place.
_RETREATS, _STRAY = 12, 10.0


@dataclass(frozen=True, eq=False)
class Move:
    """How a group is updated: by `tries` independent proposals, or by a step of a random `walk`.

    A `direct` move meets the true posterior at each proposal. The others meet the quadratic's,
    and then the true one once, all together.
    """

    group: Group
    proposal: Proposal
    walk: Array
    tries: int
    direct: bool


@dataclass(frozen=True, eq=False)
class Tuning:
    """A sweep makes `joint` proposals for all groups, in `parts`; or if none, a move for each.

    With `refresh` those proposals draw the whitened weights afresh, and otherwise a trajectory of
    `leapfrog` steps follows. The share `walks` of the sweeps has random walks and a trajectory
    besides, which reach the tails that the proposals miss.
    """

    moves: tuple[Move, ...]
    walks: float
    joint: int = 0
    parts: int = 1
    refresh: bool = False
    leapfrog: int = 2


class Stack:
    """`rates` are of acceptance: by a move's number, "joint", "quadratic" and "leapfrog"."""

    def __init__(
        self,
        target: Target,
        tuning: Tuning,
        point: Array,
        whitened: Array | None,
        rng: np.random.Generator,
    ) -> None:
        """Without `whitened` weights, it starts at a draw of them."""
        self._target, self._tuning, self._rng, self._chains = target, tuning, rng, len(point)
        moves = tuning.moves
        self._offers = [Offers(m.group, m.proposal, m.walk, len(point), rng) for m in moves]
        self._direct = [at for at, move in enumerate(moves) if move.direct]
        leaves = {at: move.group.blocks for at, move in enumerate(moves) if not move.direct}
        self._tree = Tree(target.layout, leaves) if leaves else None
        grouped = [at for move in moves for at in move.group.coordinates]
        self._held = np.setdiff1d(np.arange(point.shape[1]), grouped)
        self._order = np.argsort(np.r_[grouped, self._held])
        self.rates: dict[int | str, list[float]] = defaultdict(list)
        self._start(point, target.given(point), whitened)

    def _start(self, point: Array, given: Given, whitened: Array | None) -> None:
        records = [
            x.evaluate(point[None, :, x.group.coordinates], point).records[0] for x in self._offers
        ]
        placed = None
        if not self._target.exact:
            whitened = self._first_whitened(given) if whitened is None else whitened
            placed = self._target.place(given, whitened)
        self.state = State(records, point[:, self._held], given, placed)

    def _first_whitened(self, given: Given) -> Array:
        place, whitened = self._target.place, self._normals(given)
        least = place(given, 0 * whitened).remainder - whitened.shape[1] - _STRAY
        for _ in range(_RETREATS):
            if (sound := place(given, whitened).remainder > least).all():
                break
            whitened = whitened * np.where(sound, 1, 0.5)[:, None]
        return whitened

    def _normals(self, given: Given) -> Array:
        return self._rng.standard_normal((self._chains, given.conditional.whitened_size))

    def point(self, records: Sequence[Array] | None = None) -> Array:
        parts = [record[:, :PRIOR] for record in records or self.state.records]
        return np.concatenate([*parts, self.state.held], axis=1)[:, self._order]

    def placed(self) -> Placed:
        given = self.state.given
        return self.state.placed or self._target.place(given, self._normals(given))

    def _accept(self, name: int | str | None, log_ratio: Array, new: State) -> None:
        if name is not None:
            self.rates[name].append(np.exp(np.fmax(np.minimum(log_ratio, 0), -np.inf)).mean())
        self.state = new.where(
            log_ratio > -self._rng.standard_exponential(self._chains), self.state
        )

    def _metropolis(
        self,
        name: int | str | None,
        records: list[Array],
        given: Given,
        log_ratio: Array,
        refresh: bool,
    ) -> None:
        """`log_ratio` is the Metropolis-Hastings ratio but for the remainder."""
        old, placed = self.state.placed, None
        if old:
            placed = self._target.place(given, self._normals(given) if refresh else old.whitened)
            log_ratio = log_ratio + placed.remainder - old.remainder
        self._accept(name, log_ratio, State(records, self.state.held, given, placed))

    def _candidates(self, records: list[Array], at: int, tries: int) -> Candidates:
        """With no tries, a step of the random walk."""
        offers, point = self._offers[at], None
        if not offers.group.static:  # its prior has changed with the other groups
            point = self.point(records)
            records[at] = offers.evaluate(records[at][None, :, :PRIOR], point).records[0]
        return offers.independent(tries, point) if tries else offers.walk(records[at], point)

    def _propose(self, name: int | str | None, groups: Sequence[int], refresh: bool) -> None:
        """New values of these groups meet the true posterior. With no name, it is a walk."""
        target, old = self._target, self.state.given
        records, roots, ratio = (
            self.state.records.copy(),
            list(old.conditional.roots),
            -old.evidence,
        )
        for at in groups:
            candidates = self._candidates(records, at, int(name is not None))
            gain, records[at] = candidates.records[0] - records[at], candidates.records[0]
            ratio = ratio + gain[:, PRIOR] - (0 if name is None else gain[:, PROPOSAL])
            for block, array in zip(self._offers[at].group.blocks, candidates.roots, strict=True):
                roots[block] = roots[block].like(array[0])
        coupled = any(self._offers[at].group.coupled for at in groups)
        given = (
            target.given(self.point(records), roots) if coupled else target.with_roots(old, roots)
        )
        self._metropolis(name, records, given, ratio + given.evidence, refresh)

    def _leaf_step(
        self, records: list[Array], roots: list[Root], leaf: Leaf, sums: Array, at: int, tries: int
    ) -> None:
        """Metropolis steps on the quadratic, through proposals that were all evaluated at once."""
        candidates, group = self._candidates(records, at, tries), self._offers[at].group
        tried = np.concatenate([records[at][None], candidates.records])
        stacked = {block: roots[block] for block in leaf.blocks}
        for block, array in zip(group.blocks, candidates.roots, strict=True):
            stacked[block] = roots[block].like(np.concatenate([roots[block].array[None], array]))
        factors = Dense(
            np.broadcast_to(sums, (len(tried), *sums.shape)), leaf.spans, list(stacked.values())
        )
        scores = factors.log_marginal + tried[..., PRIOR] - (tried[..., PROPOSAL] if tries else 0)
        chosen, chains = np.zeros(self._chains, dtype=int), np.arange(self._chains)
        for other in range(1, len(tried)):
            accepted = (
                scores[other] + self._rng.standard_exponential(self._chains)
                > scores[chosen, chains]
            )
            chosen[accepted] = other
            self.rates[at] += [accepted.mean()] * bool(tries)
        records[at] = tried[chosen, chains]
        for block in group.blocks:
            roots[block] = roots[block].like(stacked[block].array[chosen, chains])

    def _visit_terms(self, tree: Tree, tries: Sequence[list[int]], refresh: bool) -> None:
        """Delayed acceptance. The steps run backwards as often as forwards, so it is reversible."""
        old, direction = self.state.given, 1 if self._rng.random() < 0.5 else -1
        records, roots = self.state.records.copy(), list(old.conditional.roots)
        for leaf, sums in tree.visit(old.conditional.local.sums, roots, direction < 0):
            for at, count in [(g, n) for g in leaf.groups for n in tries[g]][::direction]:
                self._leaf_step(records, roots, leaf, sums, at, count)
        given = self._target.with_roots(old, roots)
        sound = np.where(np.isfinite(given.evidence), 0.0, -np.inf)
        self._metropolis("quadratic", records, given, sound, refresh)

    def trajectory(self, steps: int, name: str | None = "leapfrog") -> None:
        """Hamiltonian steps in the whitened weights, which rotate exactly for the quadratic."""
        target, (records, held, given, here) = self._target, self.state
        assert here is not None
        if here.gradient is None:
            here = target.place(given, here.whitened, gradient=True)
            self.state = State(records, held, given, here)
        momentum, angle = self._normals(given), self._rng.uniform(*_ANGLES) / steps
        ratio = (
            np.vecdot(here.whitened, here.whitened) + np.vecdot(momentum, momentum)
        ) / 2 - here.remainder
        # This length of a gradient step is exact for a remainder that is linear.
        cos, sin, half = math.cos(angle), math.sin(angle), math.tan(angle / 2)
        for _ in range(steps):
            momentum, before = momentum + half * here.gradient, here.whitened  # type: ignore[operator]
            here = target.place(given, cos * before + sin * momentum, gradient=True)
            momentum = cos * momentum - sin * before + half * here.gradient  # type: ignore[operator]
        ratio -= (np.vecdot(here.whitened, here.whitened) + np.vecdot(momentum, momentum)) / 2
        self._accept(name, ratio + here.remainder, State(records, held, given, here))

    def _gibbs(self) -> None:
        """For the scale mixtures."""
        target, layout, (*_, given, placed) = self._target, self._target.layout, self.state
        whitened = placed.whitened if placed else self._normals(given)
        scan = Scan(target, given, self.point(), whitened, self._rng)
        scan.run(
            [
                ScaleMove(move.group.names, move.proposal, move.tries, self.rates[at])
                for at, move in enumerate(self._tuning.moves)
                if move.group.scanned
            ]
        )
        global_, local = scan.z
        z = layout.join(global_[:, :-1], local)
        point, z = update_mixtures(target.design, scan.point, z, self._rng)
        given, (z, local) = target.given(point), layout.split(z)
        if placed:
            standardised = Parts(np.column_stack([z, global_[:, -1]]), local)
            whitened = given.conditional.whitened_for(standardised, self._normals(given))
        self._start(point, given, whitened)

    def propose_jointly(self) -> None:
        """The coupled groups share a part, so that the other parts keep the local elimination."""
        order = np.argsort([not move.group.coupled for move in self._tuning.moves], stable=True)
        for part in np.array_split(order, self._tuning.parts):
            self._propose("joint", part.tolist(), self._tuning.refresh)

    def sweep(self) -> None:
        tuning, rng = self._tuning, self._rng
        if len(self._held):
            self._gibbs()
        for _ in range(tuning.joint):
            self.propose_jointly()
        walks = rng.random() < tuning.walks
        tries = [
            [move.tries] * (not (tuning.joint or move.group.scanned)) + [0] * walks
            for move in tuning.moves
        ]
        for at in self._direct:
            for _ in range(sum(tries[at])):
                self._propose(at, [at], tuning.refresh)
            if walks:
                self._propose(None, [at], False)
        if self._tree and any(tries):
            self._visit_terms(self._tree, tries, tuning.refresh and not walks)
        if self.state.placed and (walks or not tuning.refresh):
            finer = tuning.leapfrog > 1 and rng.random() < _FINER_SHARE
            self.trajectory(tuning.leapfrog * _FINER**finer, None if finer else "leapfrog")
