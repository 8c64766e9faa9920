"""The training rows of a likelihood that is not Gaussian, and its quadratic expansion at them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import Design
from gpformula.design.merging import merged_rows
from gpformula.families.likelihood.fused import LogLikelihood, fuse
from gpformula.gaussian.expansion.bases import Bases
from gpformula.kernels import Values

# The least curvature of a row, as a share of 1 + its squared gradient; it keeps targets finite.
_CURVATURE_FLOOR = 1e-7
# The sd, in internal units, with which a start holds each row at its predictor's typical value.
_START_SD = 0.1
_WORTH_SPLITTING = 2
# Of a forward difference of the gradient, in internal units.
_STEP = 0.01


@dataclass(frozen=True, eq=False)
class Working:
    """The log likelihood of a row is about -|target - root' eta|² / 2, whatever the basis.

    `root` is rows × predictors × predictors, and `target` rows × predictors. Each of `shifts` is
    a direction in which the target moves with one of the family's own parameters.
    """

    root: Array
    target: Array
    shifts: tuple[Array, ...] = ()

    @classmethod
    def about(cls, eta: Array, gradient: Array, curvature: Array) -> "Working":
        """From the derivatives at `eta`, each with rows on its last axis."""
        curvature = np.moveaxis(curvature, -1, 0).copy()
        diagonal = np.einsum("npp->np", curvature)
        diagonal += _CURVATURE_FLOOR * (1 + diagonal + gradient.T**2)
        root = np.sqrt(curvature) if len(eta) == 1 else np.linalg.cholesky(curvature)
        return cls(root, np.einsum("npk,pn->nk", root, eta) + whitened(root, gradient))

    def log_likelihood(self, eta: Array) -> Array:
        """For eta of shape (predictors, ..., rows)."""
        fitted = np.einsum("npk,p...n->...nk", self.root, eta)
        return -0.5 * ((self.target - fitted) ** 2).sum(axis=(-1, -2))


def whitened(root: Array, gradient: Array) -> Array:
    """The change of a target that adds this gradient."""
    if len(gradient) == 1:
        return gradient.T / root[:, 0]
    return np.linalg.solve(root, gradient.T[:, :, None])[:, :, 0]


class Observations:
    """Rows in memory, with repeats merged where the likelihood allows. They serve any basis.

    `eta` is in internal units, predictors first, without offsets.
    """

    def __init__(self, design: Design, rows: Rows, merge: bool = True) -> None:
        self._design = design
        merged = merged_rows(design, rows, merge)
        self.likelihood, self.response, self.features, self.count, split = merged
        #: How to compute the predictors from a few, if that saves much; and how many are computed.
        self.split = split if split and _WORTH_SPLITTING * len(split.inputs) < self.count else None
        self.visited = len(self.split.inputs) if self.split else self.count
        self._units = np.array([predictor.scale.unit for predictor in design.predictors])
        self._shifts = [p.scale.shift + p.offset(self.features) for p in design.predictors]
        self._inputs = {key: self.features[key] for key in self.likelihood.inputs}
        self.bases = Bases(self.features, self.count)

    def on_link_scale(self, eta: Array) -> dict[str, Array]:
        parts = zip(self._design.predictors, self._units, self._shifts, eta, strict=True)
        return {p.name: unit * x + shift for p, unit, shift, x in parts} | self._inputs

    @np.errstate(all="ignore")
    def log_likelihood(self, eta: Array, values: Values) -> Array:
        scalars = self._design.family_values(values)
        by_row = self.likelihood.log_density(self.response, self.on_link_scale(eta), scalars)
        total = by_row.sum(axis=-1)
        return np.where(np.isnan(total), -np.inf, total)

    @cached_property
    def _fused(self) -> LogLikelihood:
        return fuse(self.likelihood, self.response, self._units)

    def fused(self, eta: Array, scalars: Values, gradient: bool) -> tuple[Array, list[Array]]:
        """For several chains: the log likelihood up to a constant, and if asked its gradient.

        `scalars` are in the data's units, as chains × 1. `eta` is overwritten.
        """
        for each, unit, shift in zip(eta, self._units, self._shifts, strict=True):
            if unit != 1:
                each *= unit
            each += shift
        names = (predictor.name for predictor in self._design.predictors)
        named = dict(zip(names, eta, strict=True)) | self._inputs
        total, slopes = self._fused(named, scalars, gradient)
        return total, [x if u == 1 else u * x for u, x in zip(self._units, slopes, strict=False)]

    @np.errstate(all="ignore")
    def derivatives(self, eta: Array, values: Values) -> tuple[Array, Array]:
        """The gradient in eta, and the curvature, with rows on the last axis.

        For a parameter such as sigma, Fisher's information makes one outlying row seem to ask for
        a huge change, which passes for fine detail. So it is averaged with the observed one.
        """
        gradient, curvature = self._derivatives(eta, values)
        for p, predictor in enumerate(self._design.predictors):
            if predictor.name in self.likelihood.modelled:
                moved = eta + _STEP * (np.arange(len(eta)) == p)[:, None]
                observed = (gradient[p] - self.gradient(moved, values)[p]) / _STEP
                factor = np.sqrt((1 + np.maximum(observed, 0) / curvature[p, p]) / 2)
                factor = np.where(np.isfinite(factor), factor, 1)
                curvature[p] *= factor
                curvature[:, p] *= factor
        return gradient, curvature

    def gradient(self, eta: Array, values: Values) -> Array:
        return self._derivatives(eta, values)[0]

    @np.errstate(all="ignore")
    def _derivatives(self, eta: Array, values: Values) -> tuple[Array, Array]:
        scalars = {name: float(each) for name, each in self._design.family_values(values).items()}
        gradient, curvature = self.likelihood.derivatives(
            self.response, self.on_link_scale(eta), scalars
        )
        sound = np.isfinite(gradient).all(axis=0) & np.isfinite(curvature).all(axis=(0, 1))
        units = self._units[:, None]
        curvature = np.where(sound, curvature, 0) * (units * units[:, None])
        return np.where(sound, gradient, 0) * units, curvature

    def flat(self) -> Working:
        """A problem whose answer is each predictor's typical value, to start from."""
        typical = np.array([predictor.typical for predictor in self._design.predictors])
        shape = (self.count, len(typical), len(typical))
        root = np.broadcast_to(np.eye(len(typical)) / _START_SD, shape)
        return Working(root, np.broadcast_to(typical / _START_SD, shape[:2]))
