"""How the weights split into shared ones and each level's own, and what that costs."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.design import cost
from gpformula.design.blocks.base import Block
from gpformula.design.blocks.linear import LinearBlock
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.design import Design
from gpformula.design.fields import FieldBlock
from gpformula.design.inputs.groupings import Grouping
from gpformula.errors import DataError
from gpformula.kernels import Features, Identity, ZeroSum

MOST_WEIGHTS = 100_000
MOST_SHARED = 8_000
MOST_LEVEL_STATISTICS = 2e8
MOST_BASIS_ENTRIES = 5e7
# Levels are padded to the largest, which is taken to have this many times the mean level's rows.
_UNEVENNESS = 1.5
# Beside a sparse block, a term with this many levels is sparse too: a shared weight costs a solve.
_LEAST_SPARSE_LEVELS = 10


class Span(NamedTuple):
    """Where a block's weights stand in a matrix, and how they are arranged."""

    columns: slice
    copies: int
    width: int


def row_width(block: Block) -> int:
    """How many of the block's weights one row touches."""
    return 1 if isinstance(block, SparseBlock) else block.width


def own_basis(block: Block, features: Features) -> Array:
    """Rows × `row_width`."""
    if isinstance(block, SparseBlock):
        return block.multiplier(features)[:, None]
    return block.inner_basis(features)


def spans_of(blocks: Sequence[Block]) -> tuple[Span, ...]:
    """For these blocks side by side."""
    ends = np.cumsum([0, *(block.size for block in blocks)]).tolist()
    return tuple(Span(slice(*ends[at : at + 2]), b.copies, b.width) for at, b in enumerate(blocks))


@dataclass(frozen=True)
class Layout:
    """The blocks `own` have separate weights for each of the `levels` of the feature `key`.

    Given the shared weights, the levels are independent, so the cost is linear in their number.
    With no `key` all rows are one level, which pays where a basis is far larger than the data.
    """

    design: Design
    rows: int
    own: tuple[int, ...] = ()
    key: str | None = None
    levels: int = 1

    @cached_property
    def residual(self) -> int | None:
        """The block that correlates the residuals, if any. It has no weights."""
        blocks = enumerate(self.design.blocks)
        return next((at for at, block in blocks if isinstance(block, ResidualBlock)), None)

    @cached_property
    def shared(self) -> tuple[int, ...]:
        apart = (*self.own, self.residual)
        return tuple(at for at in range(len(self.design.blocks)) if at not in apart)

    @property
    def differentiable(self) -> bool:
        """Whether the solver gives the gradient in all roots, not just the shared blocks'."""
        return self.residual is None

    @property
    def description(self) -> str:
        """What a strategy's name ends in."""
        return " by level" * bool(self.own)

    @property
    def own_shape(self) -> tuple[int, int]:
        """Of the array of own weights."""
        return self.levels, self.own_width

    def places(self, level: Array) -> Array:
        """Rows × own width: where the weights of the own columns stand in that array, flattened."""
        return level[:, None] * self.own_width + np.arange(self.own_width)

    @cached_property
    def shared_spans(self) -> tuple[Span, ...]:
        return spans_of([self.design.blocks[at] for at in self.shared])

    @cached_property
    def own_columns(self) -> tuple[slice, ...]:
        return tuple(columns for _, _, columns in self.own_blocks())

    @cached_property
    def shared_width(self) -> int:
        return sum(self.design.blocks[at].size for at in self.shared)

    @cached_property
    def own_width(self) -> int:
        return sum(row_width(self.design.blocks[at]) for at in self.own)

    @cached_property
    def shared_index(self) -> Array:
        everything = np.arange(self.design.size)
        return np.concatenate(
            [everything[:0], *(everything[self.design.spans[at]] for at in self.shared)]
        )

    @property
    def even(self) -> bool:
        return all(self.design.blocks[at].even for at in self.own)

    def own_blocks(self) -> Iterator[tuple[Block, slice, slice]]:
        """Each block with its span among all weights, and among a level's own."""
        start = 0
        for at in self.own:
            block = self.design.blocks[at]
            yield block, self.design.spans[at], slice(start, start + row_width(block))
            start += row_width(block)

    @cached_property
    def zero_sum(self) -> Array:
        """The positions, among a level's own weights, of those that sum to zero over levels."""
        flags = np.zeros(self.own_width, dtype=bool)
        for block, _, columns in self.own_blocks():
            flags[columns] = isinstance(block.outer, ZeroSum)
        return np.flatnonzero(flags)

    @cached_property
    def predictor_of(self) -> Array:
        """For each column of `matrix`, the position of its predictor."""
        names = [predictor.name for predictor in self.design.predictors]
        blocks = [self.design.blocks[at] for at in (*self.own, *self.shared)]
        widths = [row_width(b) if i < len(self.own) else b.size for i, b in enumerate(blocks)]
        return np.repeat(np.array([names.index(b.predictor) for b in blocks], dtype=int), widths)

    def matrix(self, features: Features, rows: int, spare: int = 0) -> Array:
        """The own columns, then the shared ones, then `spare` empty ones."""
        blocks = self.design.blocks
        parts = [own_basis(blocks[at], features) for at in self.own]
        parts += [blocks[at].basis(features) for at in self.shared]
        return np.concatenate([*(part.T for part in parts), np.zeros((spare, rows))]).T

    def level(self, features: Features, rows: int) -> Array:
        return np.zeros(rows, dtype=int) if self.key is None else features[self.key]

    def own_variance(self, variance: Array) -> Array:
        """Levels × own width, before any sum is held to zero; a single row if all are alike."""
        table = np.empty((1 if self.even else self.levels, self.own_width))
        for block, span, columns in self.own_blocks():
            runs = variance[span].reshape(block.copies, block.width)
            table[:, columns] = runs[:1] if block.even else runs
        return table

    def split(self, weights: Array) -> tuple[Array, Array]:
        """From (..., all) to shared (..., shared width) and own (..., levels, own width)."""
        own = np.empty((*weights.shape[:-1], self.levels, self.own_width))
        for block, span, columns in self.own_blocks():
            runs = weights[..., span].reshape(*weights.shape[:-1], block.copies, block.width)
            own[..., columns] = runs if block.outer is None else block.outer.to_levels(runs)
        return weights[..., self.shared_index], own

    def join(self, shared: Array, own: Array) -> Array:
        weights = np.empty((*shared.shape[:-1], self.design.size))
        weights[..., self.shared_index] = shared
        for block, span, columns in self.own_blocks():
            runs = own[..., columns]
            runs = runs if block.outer is None else block.outer.from_levels(runs)
            weights[..., span] = runs.reshape(*shared.shape[:-1], block.size)
        return weights

    def join_totals(self, shared: Array, own: Array) -> Array:
        """As `join`, for amounts that add up: contrasts get equal parts of the levels' total."""
        totals = np.empty(self.design.size)
        totals[self.shared_index] = shared
        for block, span, columns in self.own_blocks():
            runs = own[:, columns]
            if block.copies < self.levels:
                runs = np.tile(runs.sum(axis=0) / block.copies, block.copies)
            totals[span] = runs.ravel()
        return totals

    @cached_property
    def seconds(self) -> float:
        """The nominal time of one evaluation of the marginal likelihood."""
        if self.residual is None:
            return self._solver_seconds
        # Without own weights, rows that are whitened alike are first reduced to a few.
        width = self.own_width + self.shared_width + 1
        rows = self.rows if self.own else min(self.rows, 10 * width)
        calls = 5 + (30 + 3 * self.own_width) * bool(self.own)
        return self._solver_seconds + calls * cost.CALLS + 3 * cost.cross_products(rows, width)

    @property
    def _solver_seconds(self) -> float:
        if not self.own:
            return cost.dense(self.shared_width)
        rank = min(
            self.own_width, _UNEVENNESS * self.rows * len(self.design.predictors) / self.levels
        )
        wide = self.shared_width + len(self.zero_sum)
        return cost.dense(wide) + cost.levels(self.levels, rank, self.own_width, wide)

    @property
    def numbers(self) -> float:
        """The size of the statistics."""
        width = float(self.own_width + self.shared_width)
        return self.levels * self.own_width * width + float(self.shared_width) ** 2


@dataclass(frozen=True)
class SparseLayout(Layout):
    """The own weights are one vector, with a sparse precision. Each block has its own levels.

    With `interpolated`, they cost no factorisation.
    """

    interpolated: bool = False

    differentiable = False
    description = " sparse"

    @cached_property
    def own_index(self) -> Array:
        spans = (self.design.spans[at] for at in self.own)
        return np.concatenate([np.arange(span.start, span.stop) for span in spans])

    @property
    def own_shape(self) -> tuple[int, int]:
        return 1, len(self.own_index)

    def level(self, features: Features, rows: int) -> Array:
        """Rows × own blocks: the first own weight that the row touches in each."""
        firsts, start = [], 0
        for block, _, _ in self.own_blocks():
            if isinstance(block, SparseBlock):
                firsts.append(start + block.sites(features))
            else:
                assert block.outer is not None
                firsts.append(start + block.width * features[block.outer.key])
            start += block.size
        return np.column_stack(firsts)

    def places(self, level: Array) -> Array:
        widths = (columns.stop - columns.start for columns in self.own_columns)
        return np.hstack([level[:, at, None] + np.arange(n) for at, n in enumerate(widths)])

    def split(self, weights: Array) -> tuple[Array, Array]:
        return weights[..., self.shared_index], weights[..., None, self.own_index]

    def join(self, shared: Array, own: Array) -> Array:
        weights = np.empty((*shared.shape[:-1], self.design.size))
        weights[..., self.shared_index] = shared
        start = 0
        for block, span, _ in self.own_blocks():
            weights[..., span] = own[..., 0, start : (start := start + block.size)]
        return weights

    def join_totals(self, shared: Array, own: Array) -> Array:
        return self.join(shared, own)

    @property
    def zero_sums(self) -> int:
        """How many sums of own weights are held to zero."""
        blocks = (block for block, _, _ in self.own_blocks() if isinstance(block, SparseBlock))
        return sum(len(block.pattern.sums) for block in blocks)

    @cached_property
    def _work(self) -> tuple[float, float]:
        """About the multiplications of a factorisation, and its entries."""
        products, entries = 0.0, float(self.rows * self.own_width)
        for block, _, _ in self.own_blocks():
            if isinstance(block, SparseBlock):
                more = block.pattern.precision.work
            else:
                more = block.size * block.width**2, block.size * block.width
            products, entries = products + more[0], entries + more[1]
        return products, entries

    @property
    def _solver_seconds(self) -> float:
        (products, entries), width = self._work, self.shared_width
        if self.interpolated:
            return cost.dense(width) + cost.interpolated(entries, self.own_shape[1], width)
        return cost.dense(width) + cost.sparse(products, entries, width + 2 * self.zero_sums + 3)

    @property
    def numbers(self) -> float:
        width = float(self.own_width + self.shared_width)
        return self.rows * self.own_width * width + float(self.shared_width) ** 2


def _whitened_apart(design: Design, key: str) -> bool:
    """Whether no two rows with correlated residuals differ in this feature."""
    feature = design.inputs[key]
    return all(
        isinstance(feature, Grouping) and {*feature.factors} <= {*block.within}
        for block in design.blocks
        if isinstance(block, ResidualBlock)
    )


def in_sparse_system(design: Design, block: Block) -> bool:
    """Whether the block is eliminated by the sparse solver, which needs its root's inverse."""
    if isinstance(block, SparseBlock):
        return True
    return (
        isinstance(block.outer, Identity)
        and block.even
        and block.copies >= _LEAST_SPARSE_LEVELS
        and any(isinstance(each, SparseBlock) for each in design.blocks)
        and _whitened_apart(design, block.outer.key)
    )


@dataclass(frozen=True)
class FieldLayout(Layout):
    """The one own block is a field without weights. With `emulated`, it costs no factorisation."""

    emulated: bool = False

    description = ""

    @property
    def field(self) -> FieldBlock:
        block = self.design.blocks[self.own[0]]
        assert isinstance(block, FieldBlock)
        return block

    def level(self, features: Features, rows: int) -> Array:
        return self.field.sites(features)

    @property
    def _solver_seconds(self) -> float:
        dense = cost.dense(self.shared_width)
        return dense + (2 * dense if self.emulated else self.field.seconds(self.shared_width + 1))

    @property
    def numbers(self) -> float:
        return (self.field.count + float(self.shared_width)) * self.shared_width


def choose_layout(design: Design, rows: int) -> Layout:
    """The cheapest way to split the weights."""
    for at, block in enumerate(design.blocks):
        if isinstance(block, FieldBlock) and not block.latent:
            return FieldLayout(design, rows, (at,))
    if sparse := [at for at, b in enumerate(design.blocks) if in_sparse_system(design, b)]:
        return SparseLayout(design, rows, tuple(sparse))
    groups: dict[tuple[str | None, int], list[int]] = {}
    for at, block in enumerate(design.blocks):
        if block.outer is not None and block.outer.separable:
            groups.setdefault((block.outer.key, block.outer.levels), []).append(at)
        elif block.outer is None and not isinstance(block, LinearBlock):
            groups.setdefault((None, 1), []).append(at)
    options = [Layout(design, rows, tuple(own), *group) for group, own in groups.items()]
    options = [each for each in options if each.own_width <= MOST_SHARED]
    if any(isinstance(block, ResidualBlock) for block in design.blocks):
        options = [each for each in options if each.key and _whitened_apart(design, each.key)]
    return min([Layout(design, rows), *options], key=lambda each: each.seconds)


def check_size(design: Design, rows: int) -> None:
    """Refuse, before anything large is allocated, a basis that could not be fitted."""
    if not design.blocks:
        return
    largest = max(design.blocks, key=lambda block: block.size)
    problem = None
    if design.size > MOST_WEIGHTS:
        problem = f"has {design.size:,} weights; the limit is {MOST_WEIGHTS:,}"
    elif (layout := choose_layout(design, rows)).shared_width > MOST_SHARED:
        largest = max((design.blocks[at] for at in layout.shared), key=lambda block: block.size)
        problem = (
            f"has {layout.shared_width:,} weights that cannot be handled level by level; "
            f"the limit is {MOST_SHARED:,}"
        )
    elif layout.numbers > MOST_LEVEL_STATISTICS:
        problem = f"needs {layout.numbers:.1e} statistics; the limit is {MOST_LEVEL_STATISTICS:.0e}"
    elif (entries := basis_entries(design, rows)) > MOST_BASIS_ENTRIES:
        problem = (
            f"has {entries:.1e} rows × basis functions; the limit for a family that is not "
            f"gaussian is {MOST_BASIS_ENTRIES:.0e}"
        )
    if problem:
        raise DataError(
            f"The model {problem}. Simplify {largest.name} ({largest.size:,} weights): "
            "a smaller k, fewer inputs or factors, or fewer levels."
        )


def basis_entries(design: Design, rows: int) -> float:
    """The numbers that Stan must hold to visit every row; none if the weights are collapsed."""
    return 0 if design.likelihood.collapsible else rows * sum(map(row_width, design.blocks))
