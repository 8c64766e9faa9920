"""Eliminating each level's weights, in Stan."""

from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.compiler.program import Writer
from gpformula.compiler.roots import has_dense_root, root_sums
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.level_rows import LevelRows

# Finding the columns that repeat pays if it leaves at most this share of them.
_WORTH_MERGING = 0.6
# Up to this many rows a level, a loop over the rows is faster than one over the levels.
_MOST_SMALL_RANK = 4


def _distinct_columns(matrix: Array) -> tuple[Array, Array, Array]:
    """`distinct`, `source` and `factor` such that matrix = distinct[:, source] * factor.

    Within a level, terms on the same input and basis have proportional columns.
    """
    norms = np.linalg.norm(matrix, axis=0)
    directions = matrix / np.where(norms > 0, norms, 1)
    cosines = directions.T @ directions
    first = (np.abs(cosines) > 1 - 1e-14).argmax(axis=0)  # a zero column takes the first, times 0
    kept, source = np.unique(first, return_inverse=True)
    return directions[:, kept], source, norms * np.sign(cosines[first, np.arange(len(norms))])


def _stacked(matrices: list[Array]) -> Array:
    width = max(1, *(each.shape[1] for each in matrices))
    return np.concatenate([np.pad(each, ((0, 0), (0, width - each.shape[1]))) for each in matrices])


class _PatternRows(NamedTuple):
    """The patterns that have rows, and for each its own columns, all others, and its scatter."""

    patterns: list[int]
    own: list[Array]
    columns: list[Array]
    scatter: list[Array]


def _pattern_rows(layout: Layout, reduced: LevelRows) -> _PatternRows:
    patterns, own, columns, scatter, ranks = [], [], [], [], reduced.ranks
    for pattern, levels in runs(reduced.pattern):
        if rank := ranks[pattern]:
            basis, targets = reduced.local[pattern, :rank], reduced.targets[levels, :rank]
            mean = targets.mean(axis=0)
            parts = basis[:, layout.zero_sum], reduced.cross[pattern, :rank], mean
            patterns.append(pattern)
            own.append(basis)
            columns.append(np.column_stack(parts) * len(levels) ** 0.5)
            root = np.transpose(np.linalg.qr(targets - mean, mode="r"))
            scatter.append(root[:, : rank * (len(levels) > 1)])
    return _PatternRows(patterns, own, columns, scatter)


def _own_index(layout: Layout, reduced: LevelRows, patterns: list[int]) -> Array:
    """Per pattern, where its own weights' variances stand in `v`."""
    index = layout.local_variance(np.arange(1.0, layout.design.size + 1)).astype(int)
    return np.broadcast_to(index, (len(reduced.local), layout.local_width))[patterns]


def _small_levels(writer: Writer, rows: _PatternRows, index: Array, own: str) -> list[str]:
    depth = max(map(len, rows.own))

    def side_by_side(matrices: list[Array], width: int) -> Array:
        padded = [np.pad(x, ((0, depth - len(x)), (0, width - x.shape[1]))) for x in matrices]
        return np.swapaxes(padded, 0, 1).reshape(-1, width)

    width = rows.columns[0].shape[1] + max(1, *(each.shape[1] for each in rows.scatter))
    columns = [np.hstack(pair) for pair in zip(rows.columns, rows.scatter, strict=True)]
    writer.include("small_levels")
    writer.give("own_index", index.T.ravel(), "P * K")
    writer.give("own", side_by_side(rows.own, index.shape[1]), note="the own columns, on few rows")
    writer.give("columns", side_by_side(columns, width), note="zero-sum, shared, response, scatter")
    return [
        "matrix[Z + Q + 1, Z + Q + 1] reduced = small_levels_lp(",
        f"    to_matrix(ratio[own_index], P, K), {own}, columns, Z + Q + 1, members);",
    ]


def _large_levels(writer: Writer, rows: _PatternRows, index: Array, own: str) -> list[str]:
    distinct, source, factor = zip(*map(_distinct_columns, rows.columns), strict=True)
    merge = np.mean([each.shape[1] for each in distinct]) < _WORTH_MERGING * len(source[0])
    columns = list(distinct) if merge else rows.columns
    writer.include("levels")
    writer.give("own_index", index, "P, K")
    writer.give("own", np.concatenate(rows.own), note="each pattern's own columns, on few rows")
    writer.give("ends", np.cumsum([0, *map(len, rows.own)]), "P + 1")
    writer.give("scatter", _stacked(rows.scatter), note="of a pattern's levels about their mean")
    writer.give("scatters", np.array([each.shape[1] for each in rows.scatter]), "P")
    writer.give("columns", _stacked(columns), note="zero-sum, shared, and the mean response")
    writer.give("widths", np.array([each.shape[1] for each in columns]), "P")
    writer.give("merged", merge, note="whether columns that repeat are held only once")
    writer.give("source", np.array(source) + 1, "P, Z + Q + 1")
    writer.give("factor", np.array(factor), "P, Z + Q + 1")
    return [
        "matrix[Z + Q + 1, Z + Q + 1] reduced = levels_lp(",
        f"    ratio, own_index, {own}, ends, members, scatter, scatters,",
        "    columns, widths, merged, source, factor);",
    ]


def _root_own(writer: Writer, layout: Layout, patterns: list[int]) -> list[str]:
    """Statements that make `own_z`: the own columns times their dense roots."""
    lines = ["matrix[rows_own, K] own_z = own;"]
    for at, columns in zip(layout.local, layout.local_columns, strict=True):
        if not has_dense_root(block := layout.design.blocks[at]):
            continue
        tag = at + 1
        first = writer.give(f"own_from_{tag}", columns.start + 1)
        span = f"{first}:({first} + K_{tag} - 1)"
        if block.exchangeable:
            lines.append(f"own_z[:, {span}] = own[:, {span}] * L_{tag};")
            continue
        # Levels with unequal priors are each a pattern of their own.
        level = writer.give("level_of_pattern", np.array(patterns) + 1, "P")
        place = f"[(ends[p] + 1):ends[p + 1], {span}]"
        lines += ["for (p in 1:P) {", f"  own_z{place} = own{place} * L_{tag}[{level}[p]];", "}"]
    return lines


def _zero_sum_places(layout: Layout) -> list[tuple[int, int, int]]:
    """Of the own blocks that sum to zero, among the first columns of `reduced`."""
    position = {column: place for place, column in enumerate(layout.zero_sum.tolist())}
    starts = zip(layout.local, (columns.start for columns in layout.local_columns), strict=True)
    return [(at, position[start], 1) for at, start in starts if start in position]


def level_lines(writer: Writer, layout: Layout, reduced: LevelRows) -> tuple[list[str], str]:
    """Statements, and then the cross-products that the levels add to `rest`."""
    rows = _pattern_rows(layout, reduced)
    writer.give("P", len(rows.patterns), note="patterns: groups of levels with equal design rows")
    writer.give("K", layout.local_width, note="weights of one level")
    writer.give("Z", len(layout.zero_sum), note="of which sum to zero over the levels")
    writer.give("members", reduced.members[rows.patterns].astype(float), "P")
    index = _own_index(layout, reduced, rows.patterns)
    dense = [block for block, _, _ in layout.local_blocks() if has_dense_root(block)]
    small = reduced.ranks.max() <= _MOST_SMALL_RANK and all(block.exchangeable for block in dense)
    eliminate = _small_levels if small else _large_levels
    lines = [
        "// Eliminate each level's own weights: all that is left is cross-products.",
        *(_root_own(writer, layout, rows.patterns) if dense else ()),
        *eliminate(writer, rows, index, "own_z" if dense else "own"),
        *root_sums(writer, layout.design, "reduced", _zero_sum_places(layout)),
    ]
    if len(layout.zero_sum):
        writer.include("sum_to_zero")
        writer.give("C", layout.levels, note="levels")
        writer.give("zero_sum_index", index[0, layout.zero_sum], "Z")
        return lines, "sum_to_zero_lp(reduced, ratio[zero_sum_index] / C)"
    return lines, "reduced"
