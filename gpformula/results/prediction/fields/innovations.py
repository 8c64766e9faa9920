"""What stands for a draw of an integrated-out field where residuals must be independent."""

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.gaussian.marginal import pick
from gpformula.gaussian.solvers.site_means import site_means
from gpformula.results.fitted import Fitted


def filtered_field(fitted: Fitted, rows: Rows, draw: int) -> tuple[str, Array] | None:
    """Its name, and at some training rows the values that leave its innovations as residuals.

    Those are the sites' whitened means, scaled to the noise. Under a correct model they are
    independent, whereas a path made of a few hundred waves would leave those waves behind.
    """
    if (means := site_means(design := fitted.design, fitted.source.rows)) is None:
        return None
    field, values = means.block, pick(fitted.posterior.values, draw)
    residual = means.columns @ np.append(-fitted.posterior.weights[draw], 1)
    noise = (values[design.noise] ** 2 if design.noise else 1.0) / means.weight
    residual -= np.sqrt(noise) * field.whitening(values, noise).times(residual)
    return field.name, residual[field.sites(design.features(rows, field.keys))]
