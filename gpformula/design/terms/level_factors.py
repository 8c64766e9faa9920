"""From the factors of a product that are not `gp(...)` to their kernels."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import FactorColumn, Role
from gpformula.design.draft import Draft
from gpformula.design.inputs.groupings import Grouping
from gpformula.errors import DataError, listing, suggestion, warn
from gpformula.formula import show, tree
from gpformula.kernels import (
    CompoundSymmetry,
    GivenCovariance,
    Identity,
    Kernel,
    Mask,
    Multiplier,
    ZeroSum,
)

MOST_GIVEN_LEVELS = 5_000


def _looks_like_codes(z: Array) -> bool:
    """A few whole numbers, or many that each repeat."""
    counts = np.unique(z, return_counts=True)[1]
    return bool((z == np.round(z)).all() and (len(counts) <= 10 or counts.min() > 1))


def _factor_column(draft: Draft, variable: tree.Expression | tree.AsFactor) -> str | None:
    if isinstance(variable, tree.Column) and draft.schema.is_factor(variable.name, Role.BY):
        return variable.name
    return variable.column if isinstance(variable, tree.AsFactor) else None


def curves_of_rows(draft: Draft, factors: Sequence[tree.Factor]) -> tuple[Array, int]:
    """Each row's level of the first factor that has a curve for each, and the number of those.

    A row that a mask leaves out has -1.
    """
    rows = draft.source.rows
    columns = [_factor_column(draft, f.variable) for f in factors if isinstance(f, tree.By)]
    codes, levels = np.zeros(len(rows), dtype=int), 1
    if column := next(filter(None, columns), None):
        codes, levels = rows.codes[column], len(rows.levels[column])
    for mask in (_mask(draft, each) for each in factors if isinstance(each, tree.Mask)):
        inside = mask.basis({key: draft.inputs[key].evaluate(rows) for key in mask.keys})
        codes = np.where(inside[:, 0] > 0, codes, -1)
    return codes, levels


def _by(draft: Draft, variable: tree.Expression | tree.AsFactor, term: str) -> Kernel:
    if (column := _factor_column(draft, variable)) is not None:
        key, grouping = draft.grouping((column,))
        return Identity(key, len(grouping.levels))
    assert not isinstance(variable, tree.AsFactor)
    key, summary = draft.quantity(variable)
    if summary.root_mean_square == 0:
        raise DataError(f"{key} is zero in every row, so {term} is too. Remove the term.")
    if isinstance(variable, tree.Column) and _looks_like_codes(
        draft.source.rows.numbers[variable.name]
    ):
        warn(
            f"{key} is numeric, so {term} is {key} times one curve; but its values look like "
            f"codes. Write C({key}) for a curve per level, or I({key}) to keep the product."
        )
    return Multiplier(key, summary.root_mean_square)


def _mask(draft: Draft, mask: tree.Mask) -> Kernel:
    key, grouping = draft.grouping((mask.column,))
    names = grouping.names
    labels = [draft.schema.factors[mask.column].label(level) for level in mask.levels]
    for label in labels:
        if label not in names:
            raise DataError(
                f"{show(mask)}: {mask.column} has no level {label!r}.{suggestion(label, names)} "
                f"It has {listing(names)}."
            )
    return Mask(key, tuple(map(names.index, labels)))


def _labelled_matrix(frame: object, name: str, column: FactorColumn) -> tuple[list[str], Array]:
    if not isinstance(frame, pd.DataFrame):
        raise DataError(
            f"data2[{name!r}] must be a pandas DataFrame whose index and columns are the levels of "
            f"{column.name}: pd.DataFrame(matrix, index=levels, columns=levels)."
        )
    if len(frame) > MOST_GIVEN_LEVELS:
        raise DataError(f"{name} has {len(frame):,} levels; the limit is {MOST_GIVEN_LEVELS:,}.")
    rows, columns = ([column.label(each) for each in axis] for axis in (frame.index, frame.columns))
    if len(set(rows)) != len(rows) or sorted(rows) != sorted(columns):
        raise DataError(
            f"{name} must have the same labels, each once, in its index ({listing(rows, 4)}) and "
            f"its columns ({listing(columns, 4)}). If read from a file, pass index_col=0."
        )
    if absent := sorted(set(column.levels) - set(rows)):
        raise DataError(
            f"{name} has no row for the level {listing(absent)} of {column.name}. "
            f"Its labels are {listing(rows)}."
        )
    try:
        matrix = frame.to_numpy(dtype=float)[:, pd.Index(columns).get_indexer(rows)]
    except (TypeError, ValueError):
        matrix = np.array([np.nan])
    if not np.isfinite(matrix).all():
        raise DataError(f"{name} must hold finite numbers only.")
    return rows, matrix


def given_covariance(draft: Draft, column: str, name: str) -> tuple[GivenCovariance, float]:
    """The kernel of the matrix divided by its mean variance, and the root of that variance."""
    if name not in draft.matrices:
        raise DataError(
            f"gr({column}, cov={name}) needs the matrix: pass data2={{{name!r}: frame}}."
            + suggestion(name, map(str, draft.matrices))
        )
    labels, matrix = _labelled_matrix(draft.matrices[name], name, draft.schema.factors[column])
    gap = np.abs(matrix - matrix.T)
    if gap.max() > 1e-8 * np.abs(matrix).max():
        a, b = np.unravel_index(gap.argmax(), gap.shape)
        raise DataError(
            f"{name} is not symmetric: it has {matrix[a, b]:g} at ({labels[a]}, {labels[b]}) but "
            f"{matrix[b, a]:g} at ({labels[b]}, {labels[a]}). Pass a covariance matrix."
        )
    eigenvalues, vectors = np.linalg.eigh(matrix)
    if eigenvalues[-1] <= 0 or eigenvalues[0] < -1e-8 * eigenvalues[-1]:
        raise DataError(
            f"{name} is not positive semi-definite (its eigenvalues run from {eigenvalues[0]:g} to "
            f"{eigenvalues[-1]:g}). Pass a covariance or correlation matrix, not distances."
        )
    kept, variance = eigenvalues > 1e-12 * eigenvalues[-1], eigenvalues.mean()
    key = f"levels of {column!r} in {name!r}"
    draft.inputs[key] = Grouping((column,), tuple((label,) for label in labels))
    root = vectors[:, kept] * np.sqrt(eigenvalues[kept] / variance)
    return GivenCovariance(key, len(labels), root), float(np.sqrt(variance))


def learn_factor(draft: Draft, factor: tree.Factor, term: str, rho: str) -> tuple[Kernel, float]:
    """The kernel, and the size by which it was divided. `rho` names a correlation, if any."""
    if isinstance(factor, tree.By):
        kernel = _by(draft, factor.variable, term)
        return kernel, kernel.unit if isinstance(kernel, Multiplier) else 1.0
    if isinstance(factor, tree.Mask):
        return _mask(draft, factor), 1.0
    if isinstance(factor, tree.Given):
        return given_covariance(draft, factor.column, factor.matrix)
    assert isinstance(factor, tree.ZeroSum | tree.CompSym)
    key, grouping = draft.grouping((factor.column,))
    levels = len(grouping.levels)
    if levels < 2:
        raise DataError(
            f"{show(factor)} needs two levels or more, but {factor.column} has only "
            f"{grouping.names[0]!r}. Remove the term."
        )
    if isinstance(factor, tree.ZeroSum):
        return ZeroSum(key, levels), 1.0
    return CompoundSymmetry(key, levels, rho), 1.0
