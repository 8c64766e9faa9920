"""The hyperparameters' posterior, with the weights of a least-squares problem integrated out."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Design, Root
from gpformula.gaussian.conditional import Conditional
from gpformula.gaussian.solvers.base import Solver
from gpformula.gaussian.solvers.layout import Layout
from gpformula.kernels import Values

# Of central differences, in the unconstrained space.
_STEP = 1e-5
# Past these nominal seconds of an evaluation, differences of evaluations are one-sided.
_COSTLY_SECONDS = 2e-3
# A prior sd past this, in internal units, is where an optimiser has run away.
_LARGEST_SD = np.exp(40.0)
# The entries of the matrices that are factorised together.
_STACK_ENTRIES = 500_000


def pick(values: Values, index: int | Array | slice) -> dict[str, Array]:
    return {name: each[index] for name, each in values.items()}


@dataclass(frozen=True)
class Marginal:
    """If `only` names some hyperparameters, the others are held where they are."""

    solver: Solver
    only: frozenset[str] | None = None

    @property
    def layout(self) -> Layout:
        return self.solver.layout

    @property
    def design(self) -> Design:
        return self.layout.design

    @cached_property
    def movable(self) -> Array:
        """Mask of the coordinates that can change without recomputing the statistics."""
        design = self.design
        names = [name for block in design.blocks for name in block.hyperparameters]
        names += [*design.pinned.values(), design.noise or ""]
        names = [name for name in names if self.only is None or name in self.only]
        return np.isin(np.arange(design.space.dimension), design.space.coordinates(names))

    def noise(self, values: Values) -> Array:
        """The residuals' sd, with the leading axes of the values."""
        if self.design.noise:
            return np.asarray(values[self.design.noise])
        return np.ones(self.design.space.batch(values))

    def conditional(self, values: Values, roots: Sequence[Root] | None = None) -> Conditional:
        """`roots` replace the blocks' own."""
        roots = self.design.roots(values) if roots is None else roots
        mean = self.design.mean(values)[..., self.layout.global_index]
        local = self.solver.eliminate(roots, np.asarray(self.noise(values) ** -2), mean)
        return Conditional(self.solver, local, roots, mean)

    def evidence(self, values: Values, conditional: Conditional) -> Array:
        """The log marginal likelihood."""
        constant = self.solver.constant - self.solver.count * np.log(self.noise(values))
        return constant + conditional.log_marginal

    @np.errstate(all="ignore")
    def log_marginal(
        self, values: Values, roots: Sequence[Root] | None = None
    ) -> tuple[float, Conditional | None]:
        """The evidence and the conditional at one point; or -inf where floating point gives out."""
        conditional = self.conditional(values, roots)
        evidence = float(self.evidence(values, conditional))
        return (evidence, conditional) if np.isfinite(evidence) else (-np.inf, None)

    def densities(self, points: Array) -> Array:
        """The log posterior at each point."""
        return self._with_misfits(points)[0]

    @np.errstate(all="ignore")
    def rescaled(self, points: Array) -> tuple[Array, Array]:
        """About the densities once the noise and all prior sds are scaled by the best factor.

        Also those factors, which are 1 if the noise is not free.
        """
        densities, misfits = self._with_misfits(points)
        if self.design.noise not in self.design.space.position:
            return densities, np.ones(len(points))
        count = self.solver.count
        squares = np.where(np.isfinite(densities) & (misfits > 0), misfits / count, 1)
        return densities + count / 2 * (squares - 1 - np.log(squares)), np.sqrt(squares)

    @np.errstate(all="ignore")
    def _with_misfits(self, points: Array) -> tuple[Array, Array]:
        misfits = np.empty(len(points))
        values, densities = self.design.space.evaluate(points)
        step = max(int(_STACK_ENTRIES / self.solver.entries), 1)
        for start in range(0, len(points), step):
            some = pick(values, span := slice(start, start + step))
            conditional = self.conditional(some)
            densities[span] += self.evidence(some, conditional)
            misfits[span] = conditional.misfit
        return np.where(np.isnan(densities), -np.inf, densities), misfits

    @cached_property
    def _stencil(self) -> tuple[Array, Array, list[Array]]:
        """The scalars that move; a zero step, then one up and one down in each; those per block."""
        space = self.design.space
        moving = np.flatnonzero(self.movable[: len(space.free)])
        steps = _STEP * np.eye(len(space.free), space.dimension)[moving]
        own = (np.isin(moving, space.coordinates(b.hyperparameters)) for b in self.design.blocks)
        rows = [np.flatnonzero(np.r_[True, each, each]) for each in own]
        return moving, np.concatenate([np.zeros((1, space.dimension)), steps, -steps]), rows

    @property
    def _central(self) -> bool:
        return self.solver.seconds < _COSTLY_SECONDS

    @cached_property
    def _differenced(self) -> Array:
        """The steps of the stencil in the noise, and in the blocks that are not global.

        Where each costs a large factorisation, the steps up stand for those down too.
        """
        design, global_ = self.design, self.layout.global_
        blocks = (block for at, block in enumerate(design.blocks) if at not in global_)
        names = [design.noise or "", *(name for block in blocks for name in block.hyperparameters)]
        chosen = np.isin(self._stencil[0], design.space.coordinates(names))
        return np.flatnonzero(np.r_[False, chosen, chosen & self._central])

    @np.errstate(all="ignore")
    def density_and_gradient(self, point: Array) -> tuple[float, Array]:
        """The costly part of the gradient is exact; differences chain it through the roots."""
        design, space, (moving, steps, rows) = self.design, self.design.space, self._stencil
        batch, linearised = space.evaluate(point + steps)
        values, prior = pick(batch, 0), float(linearised[0])
        moved, roots = [], []
        for block, own in zip(design.blocks, rows, strict=True):
            root = block.root({name: batch[name][own] for name in block.hyperparameters})
            moved.append(root.array if block.hyperparameters else root.array[None])
            roots.append(root.like(moved[-1][0]))
        sound = all(np.abs(root.array).max() < _LARGEST_SD for root in roots)
        evidence, conditional = self.log_marginal(values, roots)
        if conditional is None or not (sound and np.isfinite(linearised).all()):
            return -np.inf, np.zeros(len(point))
        slopes, gradient, total = conditional.gradient(), np.zeros(len(point)), 0.0
        layout = self.layout
        exact = range(len(roots)) if self.solver.differentiable else layout.global_
        in_logs = {}  # the slopes in the logs of the weights' variances
        for at, slope in zip(exact, slopes, strict=True):
            in_logs[at] = roots[at].diagonal(slope).ravel()
            total += in_logs[at].sum()
            if len(rows[at]) > 1:
                linearised[rows[at]] += roots[at].chain(slope, moved[at])
        for mixture, (at, members) in design.mixed.items():
            logs = np.log(values[mixture.name]) + np.array([[_STEP], [-_STEP]])
            in_prior = np.subtract(*mixture.log_density(values, logs)) / (2 * _STEP)
            in_evidence = mixture.chain(values, in_logs[at][members].sum(axis=1))
            gradient[space.spans[mixture.name]] = mixture.width(values) * (in_prior + in_evidence)
        if design.pinned:
            linearised += design.pinned_values(batch) @ conditional.score[list(design.pinned)]
        if not self.solver.differentiable:
            for row in self._differenced:
                there = pick(batch, row)  # a global root that reads the noise is chained already
                held = [
                    roots[at] if at in layout.global_ else block.root(there)
                    for at, block in enumerate(design.blocks)
                ]
                change = self.log_marginal(there, held)[0] - evidence
                linearised[row] += change if self._central else 2 * change
            if not np.isfinite(linearised).all():
                return -np.inf, np.zeros(len(point))
        elif design.noise:
            # Scaling the noise and all prior sds together changes the density in a known way.
            along = conditional.misfit - self.solver.count - 2 * total
            linearised += along * np.log(batch[design.noise] / values[design.noise])
        up, down = np.split(linearised[1:], 2)
        gradient[moving] = (up - down) / (2 * _STEP)
        return prior + evidence, gradient * self.movable
