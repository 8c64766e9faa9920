"""Which areas are neighbours: from a matrix, a table of pairs, or a dict."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpformula.arrays import Array
from gpformula.columns import FactorColumn
from gpformula.errors import DataError, listing

_FORMS = (
    "a square DataFrame whose index and columns are the areas, a DataFrame with two columns of "
    "neighbouring pairs, or a dict from each area to its neighbours"
)


@dataclass(frozen=True, eq=False)
class Graph:
    """`size` areas. Each pair of neighbours is a row of `edges`, once, and has a weight."""

    size: int
    edges: Array
    weights: Array

    @cached_property
    def degree(self) -> Array:
        return np.bincount(self.edges.ravel(), np.repeat(self.weights, 2), self.size)

    @cached_property
    def islands(self) -> Array:
        """The areas without neighbours."""
        return np.flatnonzero(self.degree == 0)

    @cached_property
    def adjacency(self) -> sparse.csr_array:
        half = sparse.coo_array((self.weights, tuple(self.edges.T)), shape=(self.size, self.size))
        return (half + half.T).tocsr()

    @cached_property
    def component(self) -> Array:
        """The number of each area's connected part, and -1 for an island."""
        parts, linked = connected_components(self.adjacency)[1], self.degree > 0
        numbers = np.full(self.size, -1)
        numbers[linked] = np.unique(parts[linked], return_inverse=True)[1]
        return numbers


def _labels(values: Iterable[object], name: str, column: FactorColumn) -> list[str]:
    given = np.fromiter(values, dtype=object)
    if pd.isna(given).any():
        raise DataError(f"{name} has a missing value where an area of {column.name} should be.")
    codes, distinct = pd.factorize(given)
    labels = column.labels(distinct)
    return [labels[code] for code in codes]


def _from_matrix(frame: pd.DataFrame, rows: list[str], columns: list[str], name: str) -> Array:
    try:
        matrix = frame.to_numpy(dtype=float)[:, pd.Index(columns).get_indexer(rows)]
    except (TypeError, ValueError):
        matrix = np.array([np.nan])
    if not (np.isfinite(matrix).all() and (matrix >= 0).all()):
        raise DataError(f"{name} must hold 1, or a positive weight, for neighbours, and else 0.")
    return matrix


def _links(given: object, name: str, column: FactorColumn) -> tuple[list[str], sparse.csr_array]:
    """The areas that are named, and the weights between them as they were given."""
    if isinstance(given, pd.DataFrame) and len(given) == given.shape[1]:
        rows, columns = (_labels(axis, name, column) for axis in given.axes)
        if len(set(rows)) == len(rows) and sorted(rows) == sorted(columns):
            return rows, sparse.csr_array(_from_matrix(given, rows, columns, name))
    if isinstance(given, pd.DataFrame) and given.shape[1] == 2:
        first, second = (_labels(given.iloc[:, at], name, column) for at in range(2))
        first, second = first + second, second + first
        # A table of pairs has no way to name an island.
        areas = [*first, *column.levels] if len({*first} & {*column.levels}) > 1 else first
    elif isinstance(given, Mapping):
        lists = [list(x) if pd.api.types.is_list_like(x) else [x] for x in given.values()]
        areas = _labels(given, name, column)
        first = [area for area, others in zip(areas, lists, strict=True) for _ in others]
        second = _labels((other for others in lists for other in others), name, column)
        areas += second
    elif isinstance(given, pd.DataFrame):
        raise DataError(
            f"{name} must have the same labels, each once, in its index ({listing(given.index, 4)})"
            f" and its columns ({listing(given.columns, 4)}), or else two columns of neighbouring "
            "pairs. If read from a file, pass index_col=0."
        )
    else:
        raise DataError(
            f"data2[{name!r}] must be {_FORMS}. To label an array: "
            "pd.DataFrame(matrix, index=areas, columns=areas)."
        )
    index = pd.Index(list(dict.fromkeys(areas)), dtype=object)
    places = index.get_indexer(first), index.get_indexer(second)
    links = sparse.coo_array((np.ones(len(first)), places), shape=(len(index), len(index)))
    return list(index), (links.tocsr() > 0).astype(float)


def read_graph(given: object, name: str, column: FactorColumn) -> tuple[list[str], Graph]:
    """The areas' labels, in an order that does not depend on how they were given, and the graph."""
    labels, links = _links(given, name, column)
    if absent := sorted(set(column.levels) - set(labels)):
        raise DataError(
            f"{name} lacks the level {listing(absent)} of {column.name}. Its areas are "
            f"{listing(labels)}. Add each missing area, with no neighbours if it is an island."
        )
    order = sorted(range(len(labels)), key=labels.__getitem__)
    labels, links = [labels[at] for at in order], links[order][:, order]
    if (gap := abs(links - links.T).tocoo()).max() > 1e-8 * links.max():
        a, b = gap.row[gap.data.argmax()], gap.col[gap.data.argmax()]
        raise DataError(
            f"{name} is not symmetric: it has {links[a, b]:g} from {labels[a]} to {labels[b]} but "
            f"{links[b, a]:g} from {labels[b]} to {labels[a]}. List each pair of neighbours both "
            "ways, and do not standardise the rows."
        )
    upper = sparse.triu(links, k=1, format="csr").sorted_indices().tocoo()
    if not upper.nnz:
        raise DataError(f"No two areas of {name} are neighbours. Write (1 | {column.name}).")
    edges = np.column_stack([upper.row, upper.col]).astype(np.int64)
    return labels, Graph(len(labels), edges, upper.data)
