"""Backtests: refits on the past alone, scored on what came next."""

import warnings
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gpformula.arguments import probability
from gpformula.arrays import Array
from gpformula.errors import DataError, Error, ModelWarning
from gpformula.progress import progress_bar
from gpformula.results.comparison.forecasts import Backtest
from gpformula.results.comparison.observed import Observed, rows_to_score
from gpformula.results.comparison.origins import Timeline
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import summarise_draws
from gpformula.results.panel import value_text
from gpformula.results.prediction.estimand import Choices
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.predict import Prediction, read_rows
from gpformula.results.table_in_use import TableInUse
from gpformula.results.terms import choose_terms
from gpformula.results.updating import held_rows

#: A density from fewer effective draws is too low; that is worth a warning in this share of rows.
_FEWEST_DRAWS, _FEW_ROWS = 2, 0.05


class _Scores(NamedTuple):
    """By column, an entry per row; and the draws of the rows' mean at each distinct time."""

    columns: dict[str, Array]
    means: Array
    rough: int


def crps(draws: Array, y: Array) -> Array:
    """E|X - y| - E|X - X'| / 2, for draws × rows, by the sorted draws."""
    count = len(draws)
    spread = (2 * np.arange(count) - count + 1) @ np.sort(draws, axis=0) / (count * (count - 1))
    return np.asarray(np.abs(draws - y).mean(axis=0) - spread)


def _log_densities(refit: Fitted, future: pd.DataFrame, seed: int) -> Iterator[Array]:
    """Draws × some rows, each given the past alone."""
    latent, design = Latent(refit, choose_terms(refit.design), seed=seed), refit.design
    read, response = read_rows(latent, design.outcome, future, "")
    at = latent.about(read.rows, observed=False)
    for span in latent.chunks(len(read.rows), 2 + len(design.likelihood.classes)):
        yield design.likelihood.log_density(response.take(span), *at(span))


def _score(refit: Fitted, future: pd.DataFrame, y: Array, step: Array, prob: float) -> _Scores:
    """`step` numbers the rows' distinct times."""
    seed, likelihood = refit.posterior.settings.seed, refit.design.likelihood
    centre, drawn = (
        Prediction(refit, future, Choices(kind=kind, new_levels="sample", seed=seed)).draws
        for kind in (None, "response")
    )
    if likelihood.per_class:
        centre = centre.map(lambda shares: shares @ np.arange(len(likelihood.classes)))
    columns = {name: np.empty(len(y)) for name in ("lower", "upper", "crps")}
    means = np.zeros((refit.posterior.count, step.max() + 1))
    for span, piece in drawn.spans():
        found = summarise_draws(piece, prob) | {"crps": crps(piece, y[span])}
        for name, column in columns.items():
            column[span] = found[name]
        np.add.at(means.T, step[span], piece.T)
    totals = [
        [logsumexp(x, axis=0), logsumexp(2 * x, axis=0)]
        for x in _log_densities(refit, future, seed)
    ]
    total, squares = np.concatenate(totals, axis=1)
    columns |= {"estimate": centre.summary(prob)["estimate"], "elpd": total - np.log(len(means))}
    rough = np.count_nonzero(~(2 * total - squares >= np.log(_FEWEST_DRAWS)))
    return _Scores(columns, means / np.bincount(step), int(rough))


def backtest(
    fitted: Fitted,
    table: TableInUse,
    refit: Callable[[pd.DataFrame], Fitted],
    time: str,
    horizon: Any,
    origins: Any,
    prob: float,
) -> Backtest:
    """`refit` builds the model anew on a table, and so learns its priors and bases from that."""
    rows, prob = rows_to_score(fitted, "backtest"), probability("prob", prob)
    timeline, data = Timeline.of(table.at(fitted, rows).named("time", time)), held_rows(fitted)
    span, design = timeline.horizon(horizon), fitted.design
    response = design.outcome.evaluate(rows)
    # A bound is no value, and classes without an order are no distance apart.
    measured = response.observed & (not design.likelihood.per_class or bool(design.thresholds))
    y = np.where(measured, response.values, np.nan)
    starts = [x for x in timeline.origins(origins, span) if len(timeline.ahead_of(x, span))]
    if not starts:
        raise DataError(f"No row lies within horizon={horizon!r} of an origin. Give a longer one.")
    tables, paths, places, said, rough = [], [], [], dict[str, str](), 0
    with progress_bar(len(starts), "Refitting", fitted.posterior.settings.progress) as advance:
        for start in starts:
            origin, ahead = timeline.shown[start], timeline.ahead_of(start, span)
            _, first, step = np.unique(timeline.elapsed[ahead], True, True)
            with warnings.catch_warnings(record=True) as caught:
                warnings.simplefilter("always", ModelWarning)
                try:
                    past = refit(data[timeline.elapsed <= timeline.elapsed[start]])
                    scores = _score(past, data.iloc[ahead], y[ahead], step, prob)
                except Error as error:
                    error.args = (f"The backtest from {value_text(origin)} failed. {error}",)
                    raise
            if texts := [str(each.message) for each in caught if each.category is ModelWarning]:
                said[value_text(origin)] = " ".join(dict.fromkeys(texts))
            own = {"origin": origin, "ahead": timeline.elapsed[ahead] - timeline.elapsed[start]}
            own["observed"] = response.values[ahead]
            tables.append(pd.DataFrame(own | scores.columns, rows.index[ahead]))
            paths.append(
                pd.DataFrame(summarise_draws(scores.means, prob), timeline.shown[ahead[first]])
            )
            places.append(ahead)
            rough += scores.rough
            if advance:
                advance(1)
    scored = np.concatenate(places)
    doubts = [
        f"{len(said)} of {len(starts)} refits gave a warning. That from {origin}: {text}"
        for origin, text in list(said.items())[:1]
    ]
    if rough > _FEW_ROWS * len(scored):
        doubts.append(
            f"{rough:,} of {len(scored):,} values lie where hardly a draw of the forecast came, so "
            "their elpd is too low. Compare by the CRPS of summary()."
        )
    return Backtest(
        f"{len(starts)} refits on the past, each {span:g} {timeline.unit} ahead",
        Observed.of(fitted, rows.take(scored)),
        pd.concat(tables),
        measured[scored],
        paths,
        pd.Series(response.values, timeline.shown, name=design.outcome.text),
        prob,
        doubts,
    )
