"""How the weights split into global ones and local ones, and what that costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.design import cost
from gpformula.design.blocks.base import Block
from gpformula.design.blocks.linear import LinearBlock
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.design import Design
from gpformula.design.inputs.groupings import Grouping
from gpformula.kernels import Features, ZeroSum

# Levels are padded to the largest, which is taken to have this many times the mean level's rows.
_UNEVENNESS = 1.5
# A wider basis is usually looked up at its distinct inputs, which costs about this many columns.
_LOOKED_UP = 30


class Span(NamedTuple):
    """Where a block's weights stand in a matrix, and how they are arranged."""

    columns: slice
    copies: int
    width: int


def spans_of(blocks: Sequence[Block]) -> tuple[Span, ...]:
    """For these blocks side by side."""
    ends = np.cumsum([0, *(block.size for block in blocks)]).tolist()
    return tuple(Span(slice(*ends[at : at + 2]), b.copies, b.width) for at, b in enumerate(blocks))


@dataclass(frozen=True)
class Layout:
    """The blocks `local` have separate weights for each of the `levels` of the feature `key`.

    Given the global weights, the levels are independent, so the cost is linear in their number.
    With no `key` all rows are one level, which pays where a basis is far larger than the data.
    """

    design: Design
    rows: int
    local: tuple[int, ...] = ()
    key: str | None = None
    levels: int = 1

    #: Whether its sums over parts of the rows add up, so that no more than a part need be held.
    adds_up: ClassVar[bool] = True

    @cached_property
    def residual(self) -> int | None:
        """The block that correlates the residuals, if any. It has no weights."""
        blocks = enumerate(self.design.blocks)
        return next((at for at, block in blocks if isinstance(block, ResidualBlock)), None)

    @cached_property
    def global_(self) -> tuple[int, ...]:
        apart = (*self.local, self.residual)
        return tuple(at for at in range(len(self.design.blocks)) if at not in apart)

    @property
    def description(self) -> str:
        """What a strategy's name ends in."""
        return " by level" * bool(self.local)

    @property
    def local_shape(self) -> tuple[int, int]:
        """Of the array of local weights."""
        return self.levels, self.local_width

    def places(self, level: Array) -> Array:
        """Rows × local width: where the local columns' weights stand in that array, flattened."""
        return level[:, None] * self.local_width + np.arange(self.local_width)

    @cached_property
    def global_spans(self) -> tuple[Span, ...]:
        return spans_of([self.design.blocks[at] for at in self.global_])

    @cached_property
    def local_columns(self) -> tuple[slice, ...]:
        return tuple(columns for _, _, columns in self.local_blocks())

    @cached_property
    def global_width(self) -> int:
        return sum(self.design.blocks[at].size for at in self.global_)

    @cached_property
    def local_width(self) -> int:
        return sum(self.design.blocks[at].row_width for at in self.local)

    @property
    def local_mean(self) -> Array | None:
        """The prior mean of a level's weights, unless it is zero. Solvers hold them less that."""
        return None

    @cached_property
    def global_index(self) -> Array:
        everything = np.arange(self.design.size)
        return np.concatenate(
            [everything[:0], *(everything[self.design.spans[at]] for at in self.global_)]
        )

    @property
    def exchangeable(self) -> bool:
        return all(self.design.blocks[at].exchangeable for at in self.local)

    def local_blocks(self) -> Iterator[tuple[Block, slice, slice]]:
        """Each block with its span among all weights, and among a level's local ones."""
        start = 0
        for at in self.local:
            block = self.design.blocks[at]
            yield block, self.design.spans[at], slice(start, start + block.row_width)
            start += block.row_width

    @cached_property
    def zero_sum(self) -> Array:
        """The positions, among a level's local weights, of those that sum to zero over levels."""
        flags = np.zeros(self.local_width, dtype=bool)
        for block, _, columns in self.local_blocks():
            flags[columns] = isinstance(block.outer, ZeroSum)
        return np.flatnonzero(flags)

    @cached_property
    def predictor_of(self) -> Array:
        """For each column of `matrix`, the position of its predictor."""
        names = [predictor.name for predictor in self.design.predictors]
        blocks = [self.design.blocks[at] for at in (*self.local, *self.global_)]
        widths = [b.row_width if i < len(self.local) else b.size for i, b in enumerate(blocks)]
        return np.repeat(np.array([names.index(b.predictor) for b in blocks], dtype=int), widths)

    def matrix(self, features: Features, rows: int, spare: int = 0) -> Array:
        """The local columns, then the global ones, then `spare` empty ones."""
        blocks = self.design.blocks
        parts = [blocks[at].row_basis(features) for at in self.local]
        parts += [blocks[at].basis(features) for at in self.global_]
        return np.concatenate([*(part.T for part in parts), np.zeros((spare, rows))]).T

    def at_prior_mean(self, matrix: Array, global_mean: Array) -> Array:
        """Rows of `matrix` times the weights' prior mean."""
        local = 0 if self.local_mean is None else matrix[:, : self.local_width] @ self.local_mean
        return np.asarray(matrix[:, self.local_width :] @ global_mean + local)

    def level(self, features: Features, rows: int) -> Array:
        """Of each of these training rows."""
        return np.zeros(rows, dtype=int) if self.key is None else features[self.key]

    def locate(self, features: Features, rows: int, skip: int = 0) -> Any:
        """What `Conditional.moments` takes with any rows. Kriging can `skip` the nearest sites."""
        return self.level(features, rows)

    @property
    def sizing_seconds(self) -> float:
        """What an evaluation counts for in the budget of an automatic basis."""
        return self.seconds

    @property
    def most_draws(self) -> float:
        """That a fit keeps, unless the user gave their number."""
        return np.inf

    @property
    def row_seconds(self) -> float:
        """The nominal time of one row's conditional mean and variance."""
        wide, rank = (
            self.global_width + len(self.zero_sum),
            min(self.local_width, self.rows / self.levels),
        )
        return cost.PRODUCT * (5e3 + wide**2 + 4 * rank * (self.local_width + wide))

    @property
    def visit_seconds(self) -> float:
        """The nominal time of one pass over the rows; none if the likelihood is Gaussian."""
        if self.design.likelihood.collapsible:
            return 0.0
        width = min(self.local_width + self.global_width, _LOOKED_UP * len(self.design.blocks))
        return cost.likelihood(self.rows, len(self.design.predictors), width)

    def local_variance(self, variance: Array) -> Array:
        """Levels × local width, before any sum is held to zero; a single row if all are alike."""
        table = np.empty((1 if self.exchangeable else self.levels, self.local_width))
        for block, span, columns in self.local_blocks():
            runs = variance[span].reshape(block.copies, block.width)
            table[:, columns] = runs[:1] if block.exchangeable else runs
        return table

    def split(self, weights: Array) -> tuple[Array, Array]:
        """From (..., all) to global (..., global width) and local (..., levels, local width)."""
        local = np.empty((*weights.shape[:-1], self.levels, self.local_width))
        for block, span, columns in self.local_blocks():
            runs = weights[..., span].reshape(*weights.shape[:-1], block.copies, block.width)
            local[..., columns] = runs if block.outer is None else block.outer.to_levels(runs)
        return weights[..., self.global_index], local

    def join(self, global_: Array, local: Array) -> Array:
        weights = np.empty((*global_.shape[:-1], self.design.size))
        weights[..., self.global_index] = global_
        for block, span, columns in self.local_blocks():
            runs = local[..., columns]
            runs = runs if block.outer is None else block.outer.from_levels(runs)
            weights[..., span] = runs.reshape(*global_.shape[:-1], block.size)
        return weights

    def join_totals(self, global_: Array, local: Array) -> Array:
        """As `join`, for amounts that add up: contrasts get equal parts of the levels' total."""
        totals = np.empty(self.design.size)
        totals[self.global_index] = global_
        for block, span, columns in self.local_blocks():
            runs = local[:, columns]
            if block.copies < self.levels:
                runs = np.tile(runs.sum(axis=0) / block.copies, block.copies)
            totals[span] = runs.ravel()
        return totals

    @cached_property
    def seconds(self) -> float:
        """The nominal time of one evaluation of the marginal likelihood."""
        if self.residual is None:
            return self._solver_seconds
        # Without local weights, rows that are whitened alike are first reduced to a few.
        width = self.local_width + self.global_width + 1
        rows = self.rows if self.local else min(self.rows, 10 * width)
        calls = 5 + (30 + 3 * self.local_width) * bool(self.local)
        return self._solver_seconds + calls * cost.CALLS + 3 * cost.cross_products(rows, width)

    @property
    def _solver_seconds(self) -> float:
        if not self.local:
            return cost.dense(self.global_width)
        rank = min(
            self.local_width, _UNEVENNESS * self.rows * len(self.design.predictors) / self.levels
        )
        wide = self.global_width + len(self.zero_sum)
        return cost.dense(wide) + cost.levels(self.levels, rank, self.local_width, wide)

    @property
    def numbers(self) -> float:
        """The size of the statistics."""
        width = float(self.local_width + self.global_width)
        return self.levels * self.local_width * width + float(self.global_width) ** 2


class WideLayout(Layout):
    """Linear terms with more columns than rows, as one level: they cost the rows' cube."""

    @property
    def description(self) -> str:
        return " by row"

    @cached_property
    def local_mean(self) -> Array:
        return self.split(self.design.fixed_mean)[1][0]

    @property
    def _solver_seconds(self) -> float:
        rank, wide = self.rows * len(self.design.predictors), self.global_width
        products = cost.cross_products(self.local_width, rank) + cost.cross_products(rank, wide)
        return cost.dense(wide) + 2 * cost.dense(rank) + products + cost.PRODUCT * rank**2 * wide


def whitened_apart(design: Design, key: str) -> bool:
    """Whether no two rows with correlated residuals differ in this feature."""
    feature = design.inputs[key]
    return all(
        isinstance(feature, Grouping) and {*feature.factors} <= {*block.within}
        for block in design.blocks
        if isinstance(block, ResidualBlock)
    )


def level_layouts(design: Design, rows: int) -> Iterator[Layout]:
    """One for each factor whose levels can be eliminated one by one, and for wide blocks."""
    wide = tuple(
        at
        for at, block in enumerate(design.blocks)
        if isinstance(block, LinearBlock) and block.size > rows and not block.pinned
    )
    if wide and (by_row := WideLayout(design, rows, wide)).residual is None:
        yield by_row
    groups: dict[tuple[str | None, int], list[int]] = {}
    for at, block in enumerate(design.blocks):
        if block.outer is not None and block.outer.separable:
            groups.setdefault((block.outer.key, block.outer.levels), []).append(at)
        elif block.outer is None and not isinstance(block, LinearBlock):
            groups.setdefault((None, 1), []).append(at)
    splits = [*groups.items()]
    if len(plain := groups.get((None, 1), ())) > 1:
        splits.append(((None, 1), [max(plain, key=lambda at: design.blocks[at].size)]))
    for (key, levels), local in splits:
        layout = Layout(design, rows, tuple(local), key, levels)
        if layout.residual is None or (key and whitened_apart(design, key)):
            yield layout
