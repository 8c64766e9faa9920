"""Visiting each term with all the others integrated out, by divide and conquer.

To visit one half of the terms, the other half is eliminated once. A whole sweep then costs a few
factorisations of the whole matrix, however many terms there are, and a term's proposals are tried
on a matrix of its own size.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Root
from gpformula.gaussian.solvers.factor import Dense
from gpformula.gaussian.solvers.layout import Layout, Span, spans_of


class Leaf(NamedTuple):
    """Groups, by their number, with all the blocks that they change."""

    groups: list[int]
    blocks: list[int]
    spans: tuple[Span, ...]


class _Branch(NamedTuple):
    """`order` puts the columns of `eliminated` first."""

    order: Array
    eliminated: list[int]
    spans: tuple[Span, ...]
    below: "list[_Branch] | Leaf"


def _leaves(layout: Layout, blocks_of: dict[int, list[int]]) -> list[Leaf]:
    clusters: list[tuple[list[int], set[int]]] = []
    for group, blocks in blocks_of.items():
        sharing = [each for each in clusters if each[1].intersection(blocks)]
        clusters = [each for each in clusters if each not in sharing]
        groups = [number for each in sharing for number in each[0]]
        clusters.append(([*groups, group], {*blocks}.union(*(each[1] for each in sharing))))
    every = layout.design.blocks
    return [Leaf(g, sorted(b), spans_of([every[at] for at in sorted(b)])) for g, b in clusters]


def _branches(layout: Layout, present: list[int], leaves: list[Leaf]) -> list[_Branch]:
    blocks = layout.design.blocks
    spans = dict(zip(present, spans_of([blocks[at] for at in present]), strict=True))
    columns = np.arange(sum(blocks[at].size for at in present) + 1)
    sizes = np.cumsum([leaf.spans[-1].columns.stop for leaf in leaves])
    middle = int(np.abs(sizes[:-1] - sizes[-1] / 2).argmin()) + 1 if len(leaves) > 1 else 1
    branches = []
    for half in filter(None, (leaves[:middle], leaves[middle:])):
        kept = [at for leaf in half for at in leaf.blocks]
        gone = [at for at in present if at not in kept]
        order = np.concatenate([*(columns[spans[at].columns] for at in gone + kept), columns[-1:]])
        below = half[0] if len(half) == 1 else _branches(layout, kept, half)
        branches.append(_Branch(order, gone, spans_of([blocks[at] for at in gone]), below))
    return branches


class Tree:
    def __init__(self, layout: Layout, blocks_of: dict[int, list[int]]) -> None:
        """`blocks_of` has, for the number of each group, the shared blocks that it changes."""
        self._top = _branches(layout, list(layout.global_), _leaves(layout, blocks_of))

    def visit(
        self, sums: Array, roots: Sequence[Root], backwards: bool
    ) -> Iterator[tuple[Leaf, Array]]:
        """Each leaf with its own sums. The caller puts a leaf's new roots into `roots`."""

        def descend(branches: list[_Branch], sums: Array) -> Iterator[tuple[Leaf, Array]]:
            for order, eliminated, spans, below in branches[:: -1 if backwards else 1]:
                arranged = sums.take(order, axis=-2).take(order, axis=-1)
                left = Dense(arranged, spans, [roots[at] for at in eliminated]).sums
                if isinstance(below, Leaf):
                    yield below, left
                else:
                    yield from descend(below, left)

        return descend(self._top, sums)
