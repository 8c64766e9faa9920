"""Penalised splines as kernels: the functions of a basis, with the penalty made the identity.

Thin plate regression splines are Wood's (2003). Sizes, knots and scalings are those of mgcv, so
that a prior on `sds` means what it does in brms.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import NamedTuple, Self

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.sparse.linalg import eigsh

from gpformula.arrays import Array, chunks
from gpformula.kernels.base import Features, Kernel, row_product

MOST_KNOTS = 2_000
"""A thin plate spline with more distinct inputs is built on this many of them."""

UNPENALISED = -1

# Lanczos iterations beat a full decomposition if they seek under this share of the eigenvectors.
_LANCZOS_SHARE = 0.1


@dataclass(frozen=True, eq=False)
class Cubic:
    """The cubic splines through the columns of `values`: straight past the ends, or `cyclic`."""

    knots: Array
    values: Array
    cyclic: bool = False

    @cached_property
    def _spline(self) -> CubicSpline:
        return CubicSpline(
            self.knots, self.values, bc_type="periodic" if self.cyclic else "natural"
        )

    def at(self, x: Array) -> Array:
        """From rows × 1 to rows × functions."""
        x = x[:, 0]
        inside = x.real if self.cyclic else np.clip(x.real, self.knots[0], self.knots[-1])
        step, values = x - inside, np.asarray(self._spline(inside))
        return values + step[:, None] * self._spline(inside, 1) if step.any() else values

    def mixed(self, mixture: Array) -> Self:
        return replace(self, values=self.values @ mixture)

    def roughness(self) -> Array:
        """The integrals of products of second derivatives, which are linear between knots."""
        bends, widths = np.asarray(self._spline(self.knots, 2)), np.diff(self.knots)[:, None]
        middles, changes = (bends[1:] + bends[:-1]) / 2, np.diff(bends, axis=0)
        return middles.T @ (widths * middles) + changes.T @ (widths * changes) / 12


def _radial(x: Array, knots: Array) -> Array:
    """The thin plate's Green's function, up to a factor: r³ on a line and r² log r on a plane."""
    squares = sum((a[:, None] - b) ** 2 for a, b in zip(x.T, knots.T, strict=True))
    if x.shape[1] == 1:
        return np.asarray(squares) ** 1.5
    return squares * np.log(np.where(np.real(squares) > 0, squares, 1))


@dataclass(frozen=True, eq=False)
class ThinPlate:
    """Surfaces: `weights` has a row for each knot, and then for 1 and each input less `centre`."""

    centre: Array
    knots: Array
    weights: Array

    def at(self, x: Array) -> Array:
        """From rows × 2 to rows × functions."""
        x, count = x - self.centre, len(self.knots)
        values = self.weights[count] + x @ self.weights[count + 1 :]
        for span in chunks(len(x), count):
            values[span] += _radial(x[span], self.knots) @ self.weights[:count]
        return values

    def mixed(self, mixture: Array) -> Self:
        return replace(self, weights=self.weights @ mixture)


class Margin(NamedTuple):
    """Functions of one input or two, their penalty, and how many of them it leaves alone."""

    functions: Cubic | ThinPlate
    penalty: Array
    nullity: int

    def whitened(self) -> Array:
        """The mixtures of the functions whose penalty is the identity."""
        roughness, directions = np.linalg.eigh(self.penalty)
        return directions[:, self.nullity :] / np.sqrt(roughness[self.nullity :])


def cubic_margin(distinct: Array, k: int, cyclic: bool) -> Margin:
    """Its `k` knots are evenly spaced among the `distinct` values, and its weights its values."""
    values = np.eye(k - 1)[np.arange(k) % (k - 1)] if cyclic else np.eye(k)
    functions = Cubic(np.quantile(distinct, np.linspace(0, 1, k)), values, cyclic)
    return Margin(functions, functions.roughness(), 1 if cyclic else 2)


def _leading(matrix: Array, k: int) -> tuple[Array, Array]:
    """The `k` eigenvalues of greatest size, in descending order, and their vectors."""
    if k < _LANCZOS_SHARE * len(matrix):
        values, vectors = eigsh(matrix, k, v0=np.random.default_rng(0).normal(size=len(matrix)))
    else:
        values, vectors = np.linalg.eigh(matrix)
    kept = np.argsort(-np.abs(values))[:k]
    kept = kept[np.argsort(-values[kept])]
    return values[kept], vectors[:, kept]


def thin_plate_margin(distinct: Array, x: Array, k: int) -> Margin:
    """The best `k` functions of the spline that has a knot at each `distinct` input."""
    if len(distinct) > MOST_KNOTS:
        spaced = np.linspace(0, len(distinct) - 1, MOST_KNOTS).round().astype(int)
        drawn = np.random.default_rng(0).choice(len(distinct), MOST_KNOTS, replace=False)
        distinct = distinct[spaced if x.shape[1] == 1 else drawn]
    centre = x.mean(axis=0)
    knots = distinct - centre
    plane = np.column_stack([np.ones(len(knots)), knots])
    radial, nullity = _radial(knots, knots), plane.shape[1]
    eigenvalues, vectors = _leading(radial, k)
    # The radial weights are orthogonal to the plane. Reflections onto the last axes say how.
    reflected = np.linalg.qr((vectors.T @ plane)[::-1], mode="complete")[0]
    free = reflected[::-1, nullity:]
    penalty = np.pad(free.T @ (eigenvalues[:, None] * free), (0, nullity))
    weights = np.zeros((len(knots) + nullity, k))
    weights[:-nullity, :-nullity], weights[-nullity:, -nullity:] = vectors @ free, np.eye(nullity)
    functions: Cubic | ThinPlate = ThinPlate(centre, knots, weights)
    if x.shape[1] == 1:  # the same functions, at a cost that is free of the number of knots
        functions = Cubic(distinct[:, 0], np.hstack([radial, plane]) @ weights)
    sizes = _root_mean_square(functions.at(x), axis=0)
    return Margin(functions.mixed(np.diag(1 / sizes)), penalty / np.outer(sizes, sizes), nullity)


def _root_mean_square(values: Array, axis: int | None = None) -> Array:
    return np.sqrt(np.mean(values**2, axis=axis))


def _orthonormal(values: Array) -> Array:
    """The mixtures of these columns that are orthogonal with mean square 1, earlier ones first."""
    factor = np.asarray(np.linalg.qr(values / np.sqrt(len(values)), mode="r"))
    if (np.abs(factor.diagonal()) < 1e-8 * _root_mean_square(values, axis=0)).any():
        raise np.linalg.LinAlgError
    return np.linalg.inv(factor)


def _separated(margin: Margin, x: Array) -> tuple[Cubic | ThinPlate, Array, float]:
    """The functions as unpenalised ones, the constant first, and then whitened ones.

    Also their values at `x`, and the factor by which mgcv would scale the whitened ones.
    """
    values, whitened = margin.functions.at(x), margin.whitened()
    scale = np.sqrt(np.linalg.norm(margin.penalty, 1)) / np.linalg.norm(values, np.inf)
    null = np.linalg.eigh(margin.penalty)[1][:, : margin.nullity]
    plane = np.column_stack([np.ones(len(x)), x - x.mean(axis=0)])[:, : margin.nullity]
    null = null @ np.linalg.lstsq(values @ null, plane @ _orthonormal(plane))[0]
    mixture = np.hstack([null, whitened])
    return margin.functions.mixed(mixture), values @ mixture, float(scale)


@dataclass(frozen=True, eq=False)
class PenalisedSpline(Kernel):
    """The products of the `margins`' functions, times `mixture`.

    `penalties` says of each column which penalty it is under, or that it is `UNPENALISED`. The
    weights of one penalty are independent, with one sd.
    """

    inputs: tuple[str, ...]
    margins: tuple[Cubic | ThinPlate, ...]
    mixture: Array
    penalties: Array

    smooth = True

    @classmethod
    def of(cls, inputs: Sequence[str], margins: Sequence[Margin], x: Array, centred: bool) -> Self:
        """On the rows `x`, the unpenalised columns are orthonormal and orthogonal to the others.

        That changes no fit under a flat prior, and lets them have the prior of a linear term.
        Raises LinAlgError if the inputs are collinear.
        """
        parts = zip(margins, np.hsplit(x, len(margins)), strict=True)
        functions, values, scales = zip(*(_separated(*part) for part in parts), strict=True)
        rough = [np.arange(v.shape[1]) >= m.nullity for v, m in zip(values, margins, strict=True)]
        # Each choice of margins to be smooth in has a penalty; being smooth in all has none.
        penalties = ~np.array(list(product(*rough))) @ 2 ** np.arange(len(margins))
        null = penalties == 2 ** len(margins) - 1
        penalties = np.where(null, UNPENALISED, np.unique(penalties, return_inverse=True)[1])
        columns = row_product(values)
        if len(margins) == 1:
            sizes = np.where(null, 1, scales[0])
        else:
            pairs = zip(values, rough, strict=True)
            sizes = row_product(
                [np.where(r, 1 / _root_mean_square(v[:, r]), 1)[None] for v, r in pairs]
            )[0]
            sizes = sizes / np.where(null, 1, np.linalg.norm(columns * sizes, np.inf))
        mixture = np.diag(sizes)
        mixture[:, null] = mixture[:, null] @ _orthonormal(columns[:, null])
        overlap = (columns @ mixture[:, null]).T @ columns @ mixture[:, ~null] / len(x)
        mixture[:, ~null] -= mixture[:, null] @ overlap
        kept = slice(int(centred), None)
        return cls(tuple(inputs), functions, mixture[:, kept], penalties[kept])

    @property
    def size(self) -> int:
        return len(self.penalties)

    @property
    def keys(self) -> tuple[str, ...]:
        return self.inputs

    @property
    def cycles(self) -> dict[str, tuple[float, float]]:
        """By cyclic input, the two ends that are one point."""
        margins = zip(self.inputs, self.margins, strict=False)
        return {
            key: (margin.knots[0], margin.knots[-1])
            for key, margin in margins
            if isinstance(margin, Cubic) and margin.cyclic
        }

    def basis(self, features: Features) -> Array:
        x = np.hsplit(np.column_stack([features[key] for key in self.inputs]), len(self.margins))
        values = [margin.at(each) for margin, each in zip(self.margins, x, strict=True)]
        return row_product(values) @ self.mixture
