"""Sufficient statistics of a least-squares problem, summed over chunks of rows."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.design.design import Design
from gpformula.gaussian.solvers.layout import Layout

# With more multiplications than this to a level, a loop over levels beats a sparse product.
_PRODUCTS_FOR_A_LOOP = 20_000


@dataclass(frozen=True)
class Sums:
    """Cross-products of the columns [local, global, target].

    `local` has, per level, the local columns against all; `global_` has the others
    against themselves.
    """

    local: Array
    global_: Array
    count: float = 0.0
    constant: float = 0.0

    def __add__(self, other: "Sums") -> "Sums":
        return Sums(
            self.local + other.local,
            self.global_ + other.global_,
            self.count + other.count,
            self.constant + other.constant,
        )


def cross_products(
    layout: Layout, pieces: Iterable[tuple[Array, Array]], rest: int | None = None
) -> Sums:
    """`pieces` has weighted rows of the local columns and `rest` more, and their levels."""
    local_width, rest = layout.local_width, rest or layout.global_width + 1
    local, global_ = (
        np.zeros((layout.levels, local_width, local_width + rest)),
        np.zeros((rest, rest)),
    )
    for matrix, level in pieces:
        global_ += matrix[:, local_width:].T @ matrix[:, local_width:]
        if not local_width:
            continue
        matrix = np.ascontiguousarray(matrix)
        if local_width * matrix.size > _PRODUCTS_FOR_A_LOOP * layout.levels:
            for code, positions in runs(level):
                part = matrix[positions]
                local[code] += part[:, :local_width].T @ part
            continue
        places = (level[:, None] * local_width + np.arange(local_width)).ravel()
        entries = matrix[:, :local_width].ravel(), places, local_width * np.arange(len(level) + 1)
        by_level = sparse.csc_array(entries, shape=(layout.levels * local_width, len(level)))
        local += (by_level @ matrix).reshape(local.shape)
    return Sums(local, global_)


def centred(sums: Array, subtracted: Array, width: int) -> Array:
    """Of [global, target], once the target has lost `subtracted` times the other columns."""
    if width + 1 == len(sums) and not subtracted.any():
        return sums
    rest = np.empty((*subtracted.shape[:-1], width + 1, width + 1))
    rest[..., :-1, :-1] = sums[:width, :width]
    column = sums[-1] - subtracted @ sums[:-1]
    rest[..., -1, :-1] = rest[..., :-1, -1] = column[..., :width]
    rest[..., -1, -1] = column[..., -1] - np.vecdot(column[..., :-1], subtracted)
    return rest


def gaussian_rows(design: Design, rows: Rows) -> tuple[Array, Array, float, float]:
    """For a collapsible likelihood: the internal target, its precision, count and constant."""
    (predictor,) = design.predictors
    response = design.outcome.evaluate(rows)
    form = design.likelihood.gaussian_form(response)
    assert form is not None
    target, precision, constant = form
    offset = predictor.offset(design.features(rows, predictor.offsets.values()))
    count = float(len(rows) if response.weights is None else response.weights.sum())
    noise_unit = design.space.by_name[design.noise].scale.unit if design.noise else 1.0
    precision = np.broadcast_to(precision * (predictor.scale.unit / noise_unit) ** 2, target.shape)
    constant -= count * np.log(noise_unit)
    return predictor.scale.internal(target - offset), precision, count, constant


def gaussian_matrix(layout: Layout, rows: Rows) -> tuple[Array, Array, float, float]:
    """All the weighted rows of [local, global, target], their levels, count and constant."""
    features = layout.design.features(rows)
    matrix = layout.matrix(features, len(rows), spare=1)
    matrix[:, -1], precision, count, constant = gaussian_rows(layout.design, rows)
    matrix *= np.sqrt(precision)[:, None]
    return matrix, layout.level(features, len(rows)), count, constant
