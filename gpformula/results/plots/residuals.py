"""Quantile residuals against the normal, the fitted mean and each input."""

from collections.abc import Iterable
from math import ceil

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from scipy.special import betaincinv, ndtri

from gpformula.arrays import Array
from gpformula.results.covariates import Covariates
from gpformula.results.fitted import Fitted
from gpformula.results.panel import value_text
from gpformula.results.plots.curves import some
from gpformula.results.plots.figures import new_figure
from gpformula.results.plots.style import (
    COLOURS,
    GREY,
    NOTE,
    coordinates,
    dress,
    format_dates,
    label_levels,
    wrapped,
)
from gpformula.results.prediction.hazards import quadrature_of
from gpformula.results.prediction.kinds import kind_of
from gpformula.results.prediction.residuals import fitted_means, quantile_residuals
from gpformula.results.table_in_use import TableInUse

#: Inputs drawn when none is named; with the first two panels they fill three rows of four.
_MOST_INPUTS = 10
#: Points of the normal plot, spread evenly over its axis so that the tails keep every one.
_MOST_QUANTILES = 2_000
_MOST_BINS = 20
_PANEL = (3.4, 2.8)
_Y = "Quantile residual"


def _points(ax: Axes, x: Array, y: Array) -> None:
    at = some(np.ones(len(y), dtype=bool))
    size, alpha = (10, 0.5) if len(y) < 400 else (5, 0.35) if len(y) < 4_000 else (2, 0.3)
    ax.scatter(x[at], y[at], size, GREY, alpha=alpha, linewidths=0, rasterized=len(at) > 2_000)
    ax.axhline(0, color=GREY, linewidth=0.6, linestyle=":")


def _means(ax: Axes, places: Array, groups: Array, residuals: Array) -> None:
    """Each group's mean, with the interval that standard normal residuals would give it."""
    sizes = np.bincount(groups)
    means, reach = np.bincount(groups, residuals) / sizes, ndtri(0.975) / np.sqrt(sizes)
    size = 3.5 if len(sizes) < 40 else 1.5
    ax.vlines(places, means - reach, means + reach, color=COLOURS[1], linewidth=size / 3)
    ax.plot(places, means, "o", color=COLOURS[1], markersize=size)


def _against_normal(ax: Axes, residuals: Array) -> None:
    n = len(residuals)
    scores = ndtri((np.arange(n) + 0.5) / n)
    at = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _MOST_QUANTILES)))
    at = at if n > _MOST_QUANTILES else np.arange(n)
    band = (ndtri(betaincinv(at + 1, n - at, tail)) for tail in (0.025, 0.975))
    ax.fill_between(scores[at], *band, color=COLOURS[0], alpha=0.22, linewidth=0)
    ax.plot(scores[[0, -1]], scores[[0, -1]], color=COLOURS[0], linewidth=1)
    ax.scatter(scores[at], np.sort(residuals)[at], 7, "black", linewidths=0, zorder=3)
    dress(ax, "Standard normal quantile", _Y)


def _against(ax: Axes, name: str, values: pd.Index, residuals: Array) -> None:
    values, residuals = values[values.notna()], residuals[values.notna()]
    if values.dtype.kind in "iufmM":
        x = coordinates(values)
        _points(ax, x, residuals)
        ranked, bins = np.sort(x), min(ceil(len(x) ** 0.5 / 2), _MOST_BINS)
        edges = ranked[np.arange(bins) * len(x) // bins]
        groups = np.unique(np.searchsorted(edges, x, side="right"), return_inverse=True)[1]
        sizes = np.bincount(groups)
        _means(ax, ranked[np.cumsum(sizes) - sizes // 2 - 1], groups, residuals)
        if isinstance(values, pd.DatetimeIndex):
            format_dates(ax.xaxis, ticks=5)
    else:
        groups, levels = pd.factorize(values, sort=True)
        _points(ax, groups + np.random.default_rng(0).uniform(-0.2, 0.2, len(groups)), residuals)
        _means(ax, np.arange(len(levels)), groups, residuals)
        label_levels(ax, [value_text(level) for level in levels], _PANEL[0] - 0.7)
    dress(ax, name + " (days)" * isinstance(values, pd.TimedeltaIndex), _Y)


def _input(covariates: Covariates, table: TableInUse, x: object) -> tuple[str, pd.Index]:
    rows = covariates.random_rows
    outside = None if x in covariates.names else table.column(covariates.fitted, x)
    if outside is not None:
        return str(x), outside
    name = covariates.name("x", x)
    if name in rows.numbers:
        return name, covariates.shown(name, rows.numbers[name], coded=False)
    levels = covariates.shown(name, np.arange(len(rows.levels[name])), coded=True)
    return name, pd.Index(pd.Categorical.from_codes(rows.codes[name], levels))


def _fitted(fitted: Fitted) -> tuple[str, pd.Index]:
    rows, classes = fitted.source.random_rows, fitted.design.likelihood.classes
    mean, trials = fitted_means(fitted, rows), fitted.design.outcome.evaluate(rows).trials
    if fitted.design.thresholds:
        return "Fitted mean class, from 0", pd.Index(mean @ np.arange(len(classes)))
    if mean.ndim > 1:
        return f"Fitted probability of {classes[-1]}", pd.Index(mean[:, -1])
    if trials is not None:
        return "Fitted mean per trial", pd.Index(mean / np.where(trials > 0, trials, np.nan))
    if fitted.design.likelihood.kind == "time":
        return "Fitted log hazard ratio", pd.Index(np.log(mean))
    return kind_of(fitted.design).heading or "Fitted mean", pd.Index(mean)


def plot_residuals(
    fitted: Fitted, table: TableInUse, x: str | Iterable[str] | None, seed: int | None
) -> Figure:
    covariates, rows = Covariates(fitted), fitted.source.random_rows
    notes = [
        "Under the model the residuals are standard normal everywhere.",
        "The band holds each sorted one with probability 95%.",
        "Orange: means of nearby rows, with 95% intervals.",
    ]
    if x is None:
        outcome = fitted.design.outcome.parts["y"].numbers if quadrature_of(fitted.design) else ()
        every = [name for name in covariates.names if name not in outcome]
        x = every[:_MOST_INPUTS]
        if len(every) > _MOST_INPUTS:
            notes.append(f"The first {len(x)} of {len(every)} inputs; x= names others.")
    if not fitted.source.in_memory:
        notes.append(f"A random {len(rows):,} of {fitted.source.n:,} rows.")
    names = list(x) if pd.api.types.is_list_like(x) else [x]
    inputs = [_input(covariates, table, name) for name in names]
    seed = fitted.posterior.settings.seed if seed is None else seed
    residuals = quantile_residuals(fitted, rows, seed)

    count = 2 + len(inputs)
    across = count if count < 4 else 2 if count == 4 else 3 if count < 10 else 4
    down = ceil(count / across)
    figure = new_figure(_PANEL[0] * across, _PANEL[1] * down + 0.4)
    axes = [figure.add_subplot(down, across, at + 1) for at in range(count)]
    _against_normal(axes[0], residuals)
    for ax, (name, values) in zip(axes[1:], [_fitted(fitted), *inputs], strict=True):
        _against(ax, name, values, residuals)
    figure.suptitle(wrapped(notes, _PANEL[0] * across), x=0.01, ha="left", **NOTE)
    return figure
