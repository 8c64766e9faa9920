"""A forecast that turns back towards the mean, of a series that never did."""

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows, TimeColumn
from gpformula.errors import warn
from gpformula.results.prediction.latent import Latent

_DRAWS, _POINTS = 100, 60
#: A series has kept its way if it never went back by this share of its whole rise or fall.
_STEADY = 0.2
#: A forecast turns back if it does so by this share, and twice as far as the series ever did.
_TURNED = 0.05


def _is_time(latent: Latent, name: str) -> bool:
    """Dates; or numbers that are mostly one step apart, with rows more even than by chance."""
    if isinstance(latent.fitted.design.schema.numbers[name], TimeColumn):
        return True
    values, counts = np.unique(latent.fitted.source.rows.numbers[name], return_counts=True)
    if len(gaps := np.diff(values)) <= 10 or counts.var() > counts.mean() / 2:
        return False
    return bool(np.mean(np.abs(gaps / np.median(gaps) - 1) < 0.1) > 0.5)


def _setback(path: Array) -> float:
    return float((np.maximum.accumulate(path) - path).max())


def _check(latent: Latent, name: str, last: float) -> None:
    fitted = latent.fitted
    terms = [
        term
        for term in latent.terms
        if (term.predictor, term.numbers, term.factors) == ("mu", (name,), ())
        and term.kind in ("linear", "kernel")
        and not any(kernel.cyclic for kernel in term.kernels)
    ]
    curves = [term.name for term in terms if term.kind == "kernel"]
    if not curves or not _is_time(latent, name):
        return
    seen, count = fitted.source.rows.numbers[name], fitted.posterior.count
    x = np.r_[np.linspace(seen.min(), seen.max(), _POINTS), np.linspace(seen.max(), last, _POINTS)]
    trend = Latent(fitted, terms, np.unique(np.arange(_DRAWS) * count // _DRAWS))
    draws = trend.eta(Rows({name: x}, {}, {}, pd.RangeIndex(len(x))))["mu"]
    change = draws[:, _POINTS - 1] - draws[:, 0]
    if not abs(change.mean()) > 4 * change.std():
        return
    draws /= change.mean()
    past, future = np.split(draws.mean(axis=0), 2)
    # Less what the Monte Carlo error of these few draws could be.
    back = (
        past[-1] - future - 3 * (draws[:, _POINTS:] - draws[:, [_POINTS]]).std(axis=0) / _DRAWS**0.5
    )
    if _setback(past) < _STEADY and back.max() > max(_TURNED, 2 * _setback(past)):
        warn(
            f"The series only {'rose' if change.mean() > 0 else 'fell'} along {name}, but this "
            f"forecast turns back by {(past[-1] - future).max():.0%} of that, because {curves[0]} "
            "returns to its mean beyond the data. Let a line carry the trend on, as in "
            f'{name} + gp({name}, cov="matern32"), and test the forecast with backtest().'
        )


def check_trends(latent: Latent, rows: Rows) -> None:
    fitted = latent.fitted
    for name in () if fitted.posterior.settings.prior_only else rows.numbers:
        if (last := rows.numbers[name].max(initial=-np.inf)) > fitted.source.rows.numbers[
            name
        ].max():
            _check(latent, name, float(last))
