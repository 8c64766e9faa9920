"""X'WX at the training rows: by distinct values where those are few (Li and Wood 2020).

Two discrete blocks' cross-products are those of their tables, weighted by the table of how often
each pair of inputs occurs. Only the other blocks' columns are formed row by row.
"""

from collections.abc import Iterator
from itertools import combinations_with_replacement

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, chunks
from gpformula.gaussian.expansion.bases import Bases, Table
from gpformula.gaussian.expansion.observations import Working
from gpformula.gaussian.solvers.layout import Layout
from gpformula.gaussian.solvers.sums import Sums, cross_products

# Each local column takes a pass over the rows for each discrete block.
_FEW_LOCAL_COLUMNS = 4


def _by_code(codes: Array, size: int, weights: Array, table: Table) -> Array:
    """Size × functions: for each code, the weighted sum of the table's basis over its rows."""
    shape = size, table.basis.shape[1]
    if size * shape[1] > 4 * len(codes):
        return np.asarray(sparse.csr_array((weights, (codes, table.cell)), shape) @ table.basis.T)
    counts = np.bincount(codes * shape[1] + table.cell, weights, size * shape[1])
    return np.asarray(counts.reshape(shape) @ table.basis.T)


def _between(a: Table, b: Table, weights: Array) -> Array:
    if a.cell is b.cell:
        return np.asarray((a.basis * np.bincount(a.cell, weights)) @ b.basis.T)
    return np.asarray(a.basis @ _by_code(a.cell, a.basis.shape[1], weights, b))


def weighted_sums(summed: Layout, level: Array, bases: Bases, working: Working) -> Sums:
    """Of [local, global, shifts, target], for rows at these levels of the layout `summed`."""
    blocks, width = summed.design.blocks, summed.local_width
    names = [predictor.name for predictor in summed.design.predictors]
    spans = {at: span.columns for at, span in zip(summed.global_, summed.global_spans, strict=True)}
    discrete = [at for at in spans if width <= _FEW_LOCAL_COLUMNS and bases.is_discrete(blocks[at])]
    tables = {at: bases.table(blocks[at], False) for at in discrete}
    formed = [*summed.local, *(at for at in spans if at not in tables)]
    roots = {at: working.root[:, names.index(blocks[at].predictor)] for at in formed + discrete}
    targets = [*working.shifts, working.target]
    every = np.arange(summed.global_width + len(targets))
    dense = np.delete(every, np.concatenate([every[:0], *(every[spans[at]] for at in discrete)]))
    # Per discrete block: its inputs against the formed columns, and the levels against it.
    across = {at: np.zeros((x.basis.shape[1], width + len(dense))) for at, x in tables.items()}
    local = np.zeros((summed.levels, width, width + len(every)))

    def pieces() -> Iterator[tuple[Array, Array]]:
        for span in chunks(bases.count, width + len(dense)):
            parts = {at: bases.at(blocks[at], at in summed.local, span) for at in formed}
            for k in range(len(names)):
                piece, start = np.empty((width + len(dense), span.stop - span.start)), 0
                for at, part in parts.items():
                    np.multiply(
                        part, roots[at][span, k], piece[start : (start := start + len(part))]
                    )
                piece[start:] = [target[span, k] for target in targets]
                for at, (basis, cell) in tables.items():
                    some, root = Table(basis, cell[span]), roots[at][span, k]
                    entries = root, some.cell, np.arange(len(root) + 1)
                    across[at] += sparse.csc_array(entries, (basis.shape[1], len(root))) @ piece.T
                    for j in range(width):
                        by_level = _by_code(level[span], summed.levels, root * piece[j], some)
                        local[:, j, width:][:, spans[at]] += by_level
                yield piece.T, level[span]

    sums = cross_products(summed, pieces(), len(dense))
    if not tables:
        return sums
    local[..., np.r_[:width, width + dense]] = sums.local
    global_ = np.empty((len(every), len(every)))
    global_[np.ix_(dense, dense)] = sums.global_
    for at, table in tables.items():
        global_[spans[at], dense] = product = table.basis @ across[at][:, width:]
        global_[dense, spans[at]] = product.T
    for a, b in combinations_with_replacement(discrete, 2):
        product = _between(tables[a], tables[b], np.einsum("nk,nk->n", roots[a], roots[b]))
        global_[spans[a], spans[b]], global_[spans[b], spans[a]] = product, product.T
    return Sums(local, global_)
