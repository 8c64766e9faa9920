"""The response against replicates of it: densities, bars, or survival curves."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gpformula.arguments import whole_number
from gpformula.arrays import Array
from gpformula.design.inputs.events import Entry
from gpformula.errors import Error
from gpformula.families import Response
from gpformula.families.hazards import entry_of
from gpformula.families.response import INTERVAL, RIGHT
from gpformula.results.fitted import Fitted
from gpformula.results.plots.densities import bandwidth, density
from gpformula.results.plots.figures import figure_of, given_axes, new_figure
from gpformula.results.plots.style import (
    COLOURS,
    add_legend,
    add_note,
    dress,
    label_levels,
    width_of,
)
from gpformula.results.prediction.estimand import thinned
from gpformula.results.prediction.hazards import hazards_of
from gpformula.results.prediction.latent import Latent
from gpformula.results.product_limit import kaplan_meier
from gpformula.results.terms import choose_terms
from gpformula.samplers.settings import fresh_seed

_MOST_BARS, _MOST_STEPS = 40, 200
# Rounds of Turnbull's iteration, after which a curve moves by less than its line is wide.
_TURNBULL_ROUNDS = 1000
_FAINT: dict[str, Any] = {"color": COLOURS[5], "alpha": 0.35, "linewidth": 0.7}
_BOLD: dict[str, Any] = {"color": "black", "linewidth": 1.6}


def _replicates(fitted: Fitted, response: Response, ndraws: int, seed: int) -> list[Array]:
    rows, count = fitted.source.random_rows, fitted.posterior.count
    rng = np.random.default_rng(seed)
    latent = Latent(fitted, choose_terms(fitted.design), thinned(count, min(ndraws, count)))
    sample = fitted.design.likelihood.sample
    pieces = [
        sample(
            response.take(span), latent.eta(some := rows.take(span)), latent.scalars_at(some), rng
        )
        for span in latent.chunks(len(rows))
    ]
    finite = [each[np.isfinite(each)] for each in np.concatenate(pieces, axis=1)]
    if not any(map(len, finite)):
        raise Error("No replicate is finite: the link or the priors leave the family's range.")
    return [each for each in finite if len(each)]


def _densities(ax: Axes, y: Array, replicates: Sequence[Array]) -> list[Artist]:
    pooled = np.concatenate(replicates)
    (low, high), (first, last) = np.quantile(pooled, [0.002, 0.998]), np.quantile(y, [0, 1])
    # Heavy tails in the replicates must not squeeze the data into a corner.
    reach = (last - first) or 1.0
    low, high = np.clip(low, first - reach, first), np.clip(high, last, last + reach)
    width = bandwidth(y)
    faint = [ax.plot(*density(each, low, high, width), **_FAINT)[0] for each in replicates]
    bold = ax.plot(*density(y, low, high, width), **_BOLD)[0]
    ax.set_ylim(bottom=0)
    return [bold, faint[0]]


def _survival(ax: Axes, times: Array, share: Array, replicates: Sequence[Array]) -> list[Artist]:
    grid = np.linspace(times[0], times[-1], 400)
    for each in replicates:
        beyond = 1 - np.searchsorted(np.sort(each), grid, side="right") / len(each)
        faint = ax.plot(grid, beyond, **_FAINT)[0]
    ax.set_ylim(0, 1.02)
    return [ax.plot(times, share, drawstyle="steps-post", **_BOLD)[0], faint]


def _survival_steps(y: Array, cens: Array) -> tuple[Array, Array]:
    if (cens > 0).any():
        times, share = kaplan_meier(y[cens >= 0], cens[cens >= 0] == 0)
        return np.r_[times[0], times], np.r_[1, share]
    # Left-censoring is right-censoring of the negated response.
    negated, below = kaplan_meier(-y, cens == 0)
    return -negated[::-1], 1 - np.r_[1, below[:-1]][::-1]


def turnbull(lower: Array, upper: Array) -> tuple[Array, Array]:
    """The ends of the ranges (lower, upper], and the estimated share that lies beyond each."""
    ends = np.unique(np.r_[lower, upper])
    first, last = np.searchsorted(ends, lower) + 1, np.searchsorted(ends, upper) + 1
    # Only a gap from one range's start to the next end of any range can hold probability.
    cells = np.arange(len(ends))
    mass = (np.isin(cells, first) & np.isin(cells, last - 1)).astype(float)
    for _ in range(_TURNBULL_ROUNDS):
        below = np.r_[0, np.cumsum(mass)]
        claim = 1 / (below[last] - below[first])
        change = np.bincount(first, claim, len(below)) - np.bincount(last, claim, len(below))
        mass = mass * np.cumsum(change)[:-1] / len(lower)
    finite = np.isfinite(ends)
    return ends[finite], (1 - np.cumsum(mass))[finite]


def _cumulative(ax: Axes, y: Array, replicates: Sequence[Array]) -> list[Artist]:
    """For a response with point masses, which a density would smear."""
    grid = np.linspace(0, max(np.quantile(y, 0.998, method="higher"), 1e-300), 800)
    lines = [
        ax.plot(
            np.r_[0, grid],
            np.r_[0, np.searchsorted(np.sort(each), grid, "right")] / len(each),
            **style,
        )[0]
        for each, style in [*((each, _FAINT) for each in replicates), (y, _BOLD)]
    ]
    ax.set_ylim(0, 1.02)
    return [lines[-1], lines[0]]


def _bars(ax: Axes, y: Array, replicates: Sequence[Array], edges: Array) -> list[Artist]:
    centres, width = (edges[:-1] + edges[1:]) / 2, edges[1] - edges[0]
    counts = [np.histogram(each, edges)[0] for each in replicates]
    low, middle, high = np.quantile(counts, [0.05, 0.5, 0.95], axis=0)
    bars = ax.bar(centres, np.histogram(y, edges)[0], 0.85 * width, color=COLOURS[5], alpha=0.7)
    ax.vlines(centres, low, high, color="black", linewidth=1.2)
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True))
    return [bars[0], ax.plot(centres, middle, "o", color="black", markersize=3.5)[0]]


def _count_edges(y: Array, replicates: Sequence[Array]) -> Array:
    """A bar for each count, or for each few."""
    first, last = np.quantile(np.concatenate(replicates), [0.002, 0.998], method="nearest")
    top = np.quantile(y, 0.998, method="higher")
    low, high = min(y.min(), first), np.clip(last, top, 2 * top + 5)
    step = np.ceil((high - low + 1) / _MOST_BARS)
    return low - 0.5 + step * np.arange(np.ceil((high - low + 1) / step) + 1)


def _at_risk(fitted: Fitted, response: Response, ndraws: int, seed: int, ax: object) -> Figure:
    """Kaplan-Meier curves of events drawn among the rows that were at risk at each time.

    That needs no model of entry or of censoring, and nothing of a row past its own time.
    """
    rows, count = fitted.source.rows, fitted.posterior.count
    latent = Latent(fitted, choose_terms(fitted.design), thinned(count, min(ndraws, count)))
    whole, stop = fitted.design.likelihood.support.whole, response.values
    start = np.maximum(entry_of(response) - whole, 0)
    grid = np.union1d(
        start.min(), np.quantile(stop, np.linspace(0, 1, _MOST_STEPS), method="lower")
    )
    hazards, weights = hazards_of(latent), response.per_trial()[1]
    expected, at_risk = np.zeros((latent.count, len(grid) - 1)), np.zeros(len(grid) - 1)
    for span in latent.chunks(len(rows), 4 * len(grid)):
        ends = np.clip(grid, start[span, None], stop[span, None])
        shares = weights[span, None] * np.diff(ends) / np.diff(grid)
        rises = np.nan_to_num(np.diff(hazards.cumulative(rows.take(span), grid)), posinf=0)
        expected, at_risk = expected + (shares * rises).sum(axis=1), at_risk + shares.sum(axis=0)
    events = np.random.default_rng(seed).poisson(np.clip(expected, 0, 1e15))
    curves = np.exp(-np.cumsum(events / np.where(at_risk > 0, at_risk, 1), axis=1))
    event = np.ones(len(stop)) if response.cens is None else response.cens != RIGHT
    times, share = kaplan_meier(stop, event, start, response.weights)
    axes = new_figure(6.0, 4.0).subplots() if ax is None else given_axes(ax)[0]
    faint = axes.plot(grid, np.c_[np.ones(len(curves)), curves].T, **_FAINT)[0]
    bold = axes.plot(np.r_[grid[0], times], np.r_[1, share], drawstyle="steps-post", **_BOLD)[0]
    axes.set_ylim(0, 1.02)
    dress(axes, fitted.design.outcome.text, "Survival probability")
    add_legend(
        axes, [bold, faint], ["observed (Kaplan-Meier)", f"{len(curves)} replicates"], loc="best"
    )
    add_note(axes, ["Events are drawn among the rows that were at risk at each time."])
    return figure_of(axes)


def plot_replicates(fitted: Fitted, ndraws: int, seed: int | None, ax: object) -> Figure:
    design, notes = fitted.design, []
    response = design.outcome.evaluate(fitted.source.random_rows)
    seed = fresh_seed() if seed is None else whole_number("seed", seed, 0)
    if design.likelihood.kind == "time" or isinstance(design.outcome.parts.get("lb"), Entry):
        return _at_risk(fitted, response, whole_number("ndraws", ndraws, 1), seed, ax)
    y, replicates = (
        response.values,
        _replicates(fitted, response, whole_number("ndraws", ndraws, 1), seed),
    )
    axes = new_figure(6.0, 4.0).subplots() if ax is None else given_axes(ax)[0]
    labels = ["observed", f"{len(replicates)} replicates"]
    if response.cens is not None and (response.cens == INTERVAL).any():
        seen = response.seen(design.likelihood.support)
        lower = np.where(response.observed, np.nextafter(y, -np.inf), seen.lower)
        steps = turnbull(lower, np.where(response.observed, y, seen.upper))
        handles, quantity = _survival(axes, *steps, replicates), "Survival probability"
        labels[0] = "observed (Turnbull)"
        # Within an interval the curve is not known, so its ends are joined by straight lines.
        handles[0].set(drawstyle="default", marker="o" if len(steps[0]) <= _MOST_BARS else "", ms=4)
    elif response.cens is not None and response.cens.any():
        steps = _survival_steps(y, response.cens)
        handles, quantity = _survival(axes, *steps, replicates), "Survival probability"
        labels[0] = "observed (Kaplan-Meier)"
        if np.ptp(response.cens) == 2:
            notes.append("Left-censored rows are left out of the observed curve.")
    elif design.likelihood.support.closed:
        handles, quantity = _cumulative(axes, y, replicates), "Share at or below"
    elif design.likelihood.kind == "continuous":
        handles, quantity = _densities(axes, y, replicates), "Density"
    else:
        classes = design.likelihood.classes
        edges = np.arange(len(classes) + 1) - 0.5 if classes else _count_edges(y, replicates)
        handles, quantity = _bars(axes, y, replicates, edges), "Rows"
        labels[1] += ": median, 90% interval"
        if classes:
            label_levels(axes, classes, width_of(axes))
            axes.margins(y=0.25)
        elif beyond := np.count_nonzero(y > edges[-1]):
            notes.append(f"{beyond:,} observed above {edges[-1] - 0.5:.0f} not shown.")
    if len(y) < fitted.source.n:
        notes.append(f"A sample of {len(y):,} of the {fitted.source.n:,} rows.")
    if response.weights is not None:
        notes.append("Rows are not weighted.")
    dress(axes, design.outcome.text, quantity)
    add_legend(axes, handles, labels, loc="best")
    add_note(axes, notes)
    return figure_of(axes)
