"""Training rows of weight 0, which keep their place in what is given row by row."""

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import NewRows, Rows, Weightless
from gpformula.design.inputs.response import Outcome
from gpformula.errors import DataError, warn
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import Estimand


def with_weightless(estimand: Estimand, outcome: Outcome, aside: Weightless) -> NewRows:
    """All training rows. Those of weight 0 are incomplete if the model does not reach them."""
    counted = estimand.fitted.source.rows
    rows = aside.among(counted)
    try:
        _check(estimand, outcome, aside.rows)
    except DataError as error:
        warn(f"The rows of weight 0 are predicted as NaN, since the fit left them out. {error}")
        return NewRows(counted, ~aside.mask, rows.index)
    return NewRows(rows, np.ones(len(rows), bool), rows.index)


def _check(estimand: Estimand, outcome: Outcome, rows: Rows) -> None:
    estimand.check(rows)
    outcome.checked(rows, estimand.fitted.design.likelihood)
    for term in estimand.terms:
        for feature in term.reads:
            feature.evaluate(rows)


def with_zeros(fitted: Fitted, draws: Array) -> Array:
    """Draws × the rows that count, with a column of zeros in the place of each row of weight 0."""
    if (aside := fitted.weightless) is None:
        return draws
    whole = np.zeros((len(draws), len(aside.mask)))
    whole[:, ~aside.mask] = draws
    return whole
