"""Which areas are neighbours: from a matrix, a table of pairs, or a dict."""

import unicodedata
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from gpformula.arrays import Array
from gpformula.columns import FactorColumn
from gpformula.errors import DataError, listing, warn

_FORMS = (
    "a square DataFrame whose index and columns are the areas, a DataFrame with two columns of "
    "neighbouring pairs, or a dict from each area to its neighbours"
)
# A table of pairs may leave out this share of the areas, as islands, without a doubt.
_FEW_ISLANDS = 0.1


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


def neighbour_weights(given: Mapping[Any, Any]) -> list[tuple[list[Any], list[Any]]]:
    """For each area of a dict, its neighbours and their weights, without those of weight 0.

    An area has a list, a dict of weights or of networkx's attributes, or its row of a matrix.
    """
    found = []
    for others in given.values():
        is_row = isinstance(others, pd.Series) and set(others.index) == set(given)
        if isinstance(others, Mapping) or is_row:
            pairs = [(area, _weight(value)) for area, value in others.items()]
        else:
            pairs = [(x, 1.0) for x in (others if pd.api.types.is_list_like(others) else [others])]
        pairs = [pair for pair in pairs if pair[1] != 0]
        found.append(([area for area, _ in pairs], [weight for _, weight in pairs]))
    return found


def _weight(value: Any) -> float:
    value = value.get("weight") if isinstance(value, Mapping) else value
    try:
        return 1.0 if value is None else float(value)
    except (TypeError, ValueError):
        return np.nan


def _checked(weights: Array, name: str) -> Array:
    if not (np.isfinite(weights).all() and (weights >= 0).all()):
        raise DataError(f"{name} must hold 1, or a positive weight, for neighbours, and else 0.")
    return weights


def _plain(label: str) -> str:
    """Without what often differs between two spellings of one name or code."""
    letters = unicodedata.normalize("NFKD", label.removesuffix(".0")).casefold()
    return "".join(filter(str.isalnum, letters)).lstrip("0")


def _check_islands(named: set[str], name: str, column: FactorColumn) -> None:
    """A table of pairs cannot name an island, so an area that is misspelt looks like one."""
    levels = set(column.levels)
    absent, unknown = [x for x in column.levels if x not in named], sorted(named - levels)
    if not absent:
        return
    message = (
        f"{len(absent):,} of the {len(levels):,} areas of {column.name} are in no pair of {name} "
        f"({listing(absent, 4)})"
        + (f", which has others instead ({listing(unknown, 4)})" if unknown else "")
    )
    islands = "If they are islands, pass a dict that gives them no neighbours."
    if column.numeric and all(label.isdecimal() for label in named | levels):
        numbers = sorted(map(int, named)), sorted(map(int, levels))
        if len(named) == len(levels) and len(set(np.subtract(*numbers))) == 1:
            raise DataError(f"{message}. Count the areas from the same number in both. {islands}")
    misspelt = {*map(_plain, absent)} & {*map(_plain, unknown)}
    if misspelt or (unknown and 2 * len(absent) > len(levels)):
        raise DataError(f"{message}. Spell the areas alike in both. {islands}")
    if len(absent) > max(_FEW_ISLANDS * len(levels), 2) and (
        unknown or 2 * len(absent) > len(levels)
    ):
        warn(f"{message}, so their effects are independent. Check the labels. {islands}")


def _from_matrix(frame: pd.DataFrame, rows: list[str], columns: list[str], name: str) -> Array:
    try:
        matrix = frame.to_numpy(dtype=float)[:, pd.Index(columns).get_indexer(rows)]
    except (TypeError, ValueError):
        matrix = np.array([np.nan])
    return _checked(matrix, name)


def _links(given: object, name: str, column: FactorColumn) -> tuple[list[str], sparse.csr_array]:
    """The areas that are named, and the weights between them as they were given."""
    if isinstance(given, pd.DataFrame) and len(given) == given.shape[1]:
        rows, columns = (_labels(axis, name, column) for axis in given.axes)
        if len(set(rows)) == len(rows) and sorted(rows) == sorted(columns):
            return rows, sparse.csr_array(_from_matrix(given, rows, columns, name))
    if isinstance(given, pd.DataFrame) and given.shape[1] == 2:
        first, second = (_labels(given.iloc[:, at], name, column) for at in range(2))
        first, second = first + second, second + first
        _check_islands(set(first), name, column)
        areas, weights = [*first, *column.levels], np.ones(len(first))
    elif isinstance(given, Mapping):
        lists, areas = neighbour_weights(given), _labels(given, name, column)
        first = [area for area, (others, _) in zip(areas, lists, strict=True) for _ in others]
        second = _labels((other for others, _ in lists for other in others), name, column)
        weights = _checked(np.array([weight for _, each in lists for weight in each]), name)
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
    _, once = np.unique(places[0] * len(index) + places[1], return_index=True)
    entries = weights[once], (places[0][once], places[1][once])
    return list(index), sparse.csr_array(entries, shape=(len(index), len(index)))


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
