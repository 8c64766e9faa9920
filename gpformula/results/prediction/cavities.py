"""The predictor at a row given all the other rows, by a normal approximation.

Importance weights cannot undo a row that nearly fixes its own predictor, as in a model with an
effect per row. Under the likelihood's quadratic expansion the row can be divided out instead.
"""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.fields.forms import fields_of
from gpformula.gaussian.expansion.observations import Observations, Working
from gpformula.gaussian.expansion.rowwise import Rowwise
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.solvers.sums import gaussian_rows
from gpformula.gaussian.training import Training
from gpformula.results.fitted import Fitted

#: One less a leverage, below which it is rounding error.
_LEAST_SLACK = 1e-10


def central_values(fitted: Fitted) -> dict[str, Array]:
    """The hyperparameters' medians in the unconstrained space, which meet every constraint."""
    space = fitted.design.space
    if not space.dimension:
        return dict(fitted.typical)
    return space.values(np.median(space.point(fitted.posterior.values), axis=0))


def without_noise(fitted: Fitted, values: dict[str, Array]) -> dict[str, Array]:
    """For a least-squares problem whose rows' weights already hold the noise."""
    return values | ({fitted.design.noise: np.ones(())} if fitted.design.noise else {})


@dataclass(frozen=True, eq=False)
class Cavities:
    """Per row, the first predictor's mean and sd on the link scale."""

    mean: Array
    sd: Array

    @classmethod
    def of(cls, fitted: Fitted, rows: Rows) -> "Cavities":
        design, values = fitted.design, central_values(fitted)
        if not all(field.latent for field in fields_of(design).values()):
            return cls._beside_field(fitted, rows, values)
        observations = Observations(design, rows, merge=False)
        rowwise = Rowwise(design, observations)
        eta = rowwise.eta(fitted.posterior.weights.mean(axis=0))
        working = Working.about(eta, *observations.derivatives(eta, values))
        marginal = Marginal(rowwise.solver(working))
        conditional = marginal.conditional(without_noise(fitted, values), design.roots(values))
        eta, variance = rowwise.eta(conditional.mean), rowwise.variance(conditional)[0]
        root = working.root[:, 0]
        residual = working.target - np.einsum("npk,pn->nk", working.root, eta)
        variance /= np.maximum(1 - (root**2).sum(axis=1) * variance, _LEAST_SLACK)
        mean, first = eta[0] - variance * (root * residual).sum(axis=1), design.predictors[0]
        shift = first.scale.shift + first.offset(observations.features)
        return cls(first.scale.unit * mean + shift, first.scale.unit * np.sqrt(variance))

    @classmethod
    def _beside_field(cls, fitted: Fitted, rows: Rows, values: dict[str, Array]) -> "Cavities":
        """The likelihood is Gaussian, and the field has no weights to expand it about."""
        design, features = fitted.design, fitted.design.features(rows)
        marginal = Training(design, fitted.source).marginal(design, None)
        layout, (first,) = marginal.layout, design.predictors
        matrix, site = layout.matrix(features, len(rows)), layout.level(features, len(rows))
        eta, variance = marginal.conditional(values).moments(matrix, site)
        target, precision, *_ = gaussian_rows(design, rows)
        precision = precision / marginal.noise(values) ** 2
        variance /= np.maximum(1 - precision * variance, _LEAST_SLACK)
        mean = first.scale.data(eta - variance * precision * (target - eta))
        return cls(mean + first.offset(features), first.scale.unit * np.sqrt(variance))
