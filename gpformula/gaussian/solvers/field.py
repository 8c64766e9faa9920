"""The solver of a field that is integrated out with the noise: the two whiten the other columns."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import numpy as np

from gpformula.arrays import Array, chunks, where_chosen
from gpformula.columns import Rows
from gpformula.compiler import Program
from gpformula.compiler.field import whitened_field
from gpformula.design import Root, cost
from gpformula.gaussian.solvers.base import Elimination, Solver, pooled_gram
from gpformula.gaussian.solvers.collapsed import CollapsedWriter
from gpformula.gaussian.solvers.dense import NoLocalWeights
from gpformula.gaussian.solvers.kriging import Kriging, nearest_count
from gpformula.gaussian.solvers.site_means import AtPoints, FieldLayout, SiteMeans, Whitened
from gpformula.gaussian.solvers.sums import gaussian_rows

# Of forward differences, as a share of each hyperparameter.
_STEP = 3e-6
# Where the field's variance is so many times the noise's, rounding error would swamp those, and
# the differences are central and this long.
_ILL_CONDITIONED, _LONG_STEP = 1e5, 1e-3


def _centred(sums: Array, subtracted: Array) -> Array:
    """The cross-products once the target has lost `subtracted` times the other columns."""
    if not subtracted.any():
        return sums
    about = np.concatenate([-subtracted, np.ones((*subtracted.shape[:-1], 1))], axis=-1)
    column, sums = (sums @ about[..., None])[..., 0], sums.copy()
    sums[..., -1, :] = sums[..., :, -1] = column
    sums[..., -1, -1] = np.vecdot(column, about)
    return sums


@dataclass(frozen=True, eq=False)
class FieldSolver(Solver):
    """`scatter` is that within the sites. An `emulator` stands in for the whitening of `means`."""

    scatter: Array
    means: SiteMeans
    emulator: Callable[[Array], Whitened] | None = None

    @classmethod
    def of(cls, layout: FieldLayout, rows: Rows) -> Self:
        means, scatter = layout.site_means(rows)
        return cls(layout, *gaussian_rows(layout.design, rows)[2:], scatter, means)

    @cached_property
    def is_amplitude(self) -> Array:
        return np.isin(self.means.block.hyperparameters, self.means.block.amplitudes)

    def relative(self, root: Root, precision: Array) -> Array:
        """The field's hyperparameters, with its amplitudes in units of the noise."""
        scale = np.where(self.is_amplitude, np.sqrt(precision)[..., None], 1.0)
        return np.asarray(root.array[..., 0, :-1] * scale)

    def eliminate(self, roots: Sequence[Root], precision: Array, subtracted: Array) -> Elimination:
        relative = self.relative(roots[self.layout.local[0]], precision)
        subtracted = np.broadcast_to(subtracted, (*relative.shape[:-1], subtracted.shape[-1]))
        sums, log_det = (self.emulator or self.means)(relative)
        sums = precision[..., None, None] * _centred(sums + self.scatter, subtracted)
        return FieldElimination(sums, log_det, self, relative, precision, subtracted)

    @property
    def entries(self) -> int:
        return self.scatter.size

    @property
    def seconds(self) -> float:
        return 3 * cost.dense(len(self.scatter)) if self.emulator else self.layout.seconds

    def gram(self, at: int) -> Array:
        """What the field leaves of a term changes with the field."""
        return 0 * pooled_gram(self.layout, at, self.scatter)

    def freedom(self, local: Elimination) -> float:
        whitening = self.means.whitening(cast(FieldElimination, local).relative)
        return float((1 - whitening.precisions() / self.means.weight).sum())

    def program(self) -> Program:
        writer, means = CollapsedWriter(self), self.means
        sums, tag = writer.give_sums(self.scatter), str(self.layout.local[0] + 1)
        writer.model += whitened_field(writer, means.block, means.columns, means.weight, tag)
        summary = "The weights and the field are integrated out."
        return writer.collapse(f"{sums} + 0.5 * (reduced + reduced')", summary)


@dataclass(frozen=True, eq=False)
class FieldElimination(NoLocalWeights):
    """An `Elimination` with no weights to draw."""

    solver: FieldSolver
    relative: Array
    precision: Array
    subtracted: Array

    def where(self, chosen: Array, other: Self) -> Self:
        names = ("sums", "log_det", "relative", "precision", "subtracted")
        arrays = {n: where_chosen(chosen, getattr(self, n), getattr(other, n)) for n in names}
        return replace(self, solver=self.solver, **arrays)

    def rows(self, matrix: Array, level: Array | AtPoints) -> tuple[Array, Array]:
        columns = self.solver.means.columns.copy()
        columns[:, -1] -= columns[:, :-1] @ self.subtracted
        at = self._kriged if isinstance(level, AtPoints) else self._at_sites
        field, variance = at(columns, level)  # type: ignore[arg-type]
        return np.pad(matrix, ((0, 0), (0, 1))) - field, variance / self.precision

    def _at_sites(self, columns: Array, site: Array) -> tuple[Array, Array]:
        """The field's mean is r - N Σ⁻¹ r, for residuals r and the noise's variances N."""
        whitening, noise = (
            self.solver.means.whitening(self.relative),
            1 / self.solver.means.weight[site],
        )
        errors = noise[:, None] * whitening.transposed_times(whitening.times(columns))[site]
        return columns[site] - errors, noise * (1 - noise * whitening.precisions()[site])

    def _kriged(self, columns: Array, at: AtPoints) -> tuple[Array, Array]:
        block, found = self.solver.means.block, []
        kriging = Kriging(block, block.values_of(self.relative), 1 / self.solver.means.weight)
        for span in chunks(len(at.points[0]), nearest_count(block)):
            weights, variance = kriging([x[span] for x in at.points], at.skip)
            found.append((weights @ columns, variance))
        field, variance = map(np.concatenate, zip(*found, strict=True))
        return field, variance

    def gradient(self, global_: Array, covariance: Array) -> list[Array]:
        """In the entries of the field's root, by differences."""
        solver, relative = self.solver, self.relative
        about = global_ + np.append(self.subtracted, 0.0)
        second = np.outer(about, about)
        second[:-1, :-1] += covariance
        means, slopes = solver.means, np.zeros(len(relative))
        ratio = relative[solver.is_amplitude].max() ** 2 * means.weight.max()
        central = bool(ratio > _ILL_CONDITIONED)
        steps = (_LONG_STEP if central else _STEP) * np.where(relative == 0, 1.0, -relative)
        free = solver.layout.design.space.position
        for at, name in enumerate(means.block.hyperparameters):
            if name in free or solver.is_amplitude[at]:
                step = steps * (np.arange(len(steps)) == at)
                here = means.one(relative - step) if central else means(relative)
                there = means.one(relative + step)
                change = self.precision * np.vdot(there.sums - here.sums, second)
                change += there.log_det - here.log_det
                slopes[at] = -change / (2 * steps[at] * (1 + central))
        in_variance = (slopes * relative)[solver.is_amplitude].sum() / 2
        slopes[solver.is_amplitude] *= np.sqrt(self.precision)
        return [np.append(slopes, in_variance)[None]]
