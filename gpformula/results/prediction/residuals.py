"""Residuals of training or new rows: randomised quantile ones (Dunn and Smyth 1996), or plain."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri, softmax

from gpformula.arguments import choice, whole_number
from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import DataError, Error
from gpformula.families import Likelihood, Response
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.cavities import Cavities
from gpformula.results.prediction.estimand import Choices, Estimand, thinned
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.predict import read_rows
from gpformula.results.prediction.weightless import with_zeros
from gpformula.results.terms import choose_terms
from gpformula.samplers.settings import fresh_seed
from gpformula.threads import single_threaded_blas

#: Draws behind a quantile residual, whose Monte Carlo error is then a few hundredths.
_MOST_DRAWS = 1_000
#: A probability above which one less it has lost digits, and the upper tail is computed itself.
_NEARLY_ONE = 1 - 1e-6
#: A row's leverage is about the Pareto k of its importance weights, whose variance ends here.
_MOST_LEVERAGE = 0.5
#: Standard deviations either side of its mean over which a row's cavity is integrated.
_REACH = 7.0


def _chunks(latent: Latent, rows: Rows) -> Iterator[tuple[slice, dict[str, Array], Response]]:
    design = latent.fitted.design
    response = design.outcome.evaluate(rows)
    for span in latent.chunks(len(rows), 6 + len(design.likelihood.classes)):
        yield span, latent.seen(rows.take(span)), response.take(span)


@dataclass(frozen=True, eq=False)
class _LeftOut:
    """For each of some rows, weighted draws of a posterior that has not seen it."""

    response: Response
    eta: dict[str, Array]
    scalars: dict[str, Array]
    weights: Array

    def scores(self, likelihood: Likelihood, uniform: Array, rng: np.random.Generator) -> Array:
        if likelihood.has_cdf:
            return self.by_cdf(likelihood, uniform)
        return self.by_replicates(likelihood, uniform, rng)

    def by_cdf(self, likelihood: Likelihood, uniform: Array) -> Array:
        def tail(rows: Array | slice, above: bool) -> Array:
            eta, response = {k: x[:, rows] for k, x in self.eta.items()}, self.response.take(rows)
            limits = likelihood.cdf_limits(response, eta, self.scalars, above=above)
            before, at = (np.nansum(self.weights[:, rows] * each, axis=0) for each in limits)
            return np.maximum(before + uniform[rows] * (at - before), np.finfo(float).tiny)

        lower = tail(slice(None), above=False)
        residuals, high = ndtri(lower), np.flatnonzero(lower > _NEARLY_ONE)
        if len(high):
            residuals[high] = -ndtri(tail(high, above=True))
        return residuals

    def by_replicates(
        self, likelihood: Likelihood, uniform: Array, rng: np.random.Generator
    ) -> Array:
        """For a family without a cdf: the response's rank among replicates, with ties at random."""
        drawn, y = likelihood.sample(self.response, self.eta, self.scalars, rng), self.response.y
        below, tied = ((self.weights * each).sum(axis=0) for each in (drawn < y, drawn == y))
        own = (self.weights**2).sum(axis=0)
        return ndtri((below + uniform * (tied + own)) / (1 + own))


class _LeaveOneOut:
    def __init__(self, latent: Latent, rows: Rows) -> None:
        self._latent, self._rows, self._likelihood = latent, rows, latent.fitted.design.likelihood
        self._cavities: Cavities | None = None

    def _levered(self, eta: dict[str, Array], response: Response) -> Array:
        """The rows that do much to fix their own predictor."""
        if "mu" not in eta or not self._latent.fitted.source.in_memory:
            return np.zeros(0, dtype=int)
        if not all(block.size for block in self._latent.fitted.design.blocks):
            return np.zeros(0, dtype=int)
        if self._likelihood.kind == "time":  # a cavity is that of one observation
            return np.zeros(0, dtype=int)
        means = {name: each.mean(axis=0) for name, each in eta.items()}
        scalars = {name: float(np.median(each)) for name, each in self._latent.scalars.items()}
        curvature = self._likelihood.derivatives(response, means, scalars)[1][0, 0]
        return np.flatnonzero(curvature * eta["mu"].var(axis=0) > _MOST_LEVERAGE)

    def at(self, span: slice, eta: dict[str, Array], response: Response) -> _LeftOut:
        """The importance weights are not smoothed, since what they average is bounded."""
        own, scalars = response, self._latent.scalars
        if own.weights is not None:  # of a row that counts several times, one copy goes
            own = replace(own, weights=np.minimum(own.weights, 1))
        ratios = -np.nan_to_num(self._likelihood.log_density(own, eta, scalars), nan=np.inf)
        if len(levered := self._levered(eta, own)):
            self._cavities = self._cavities or Cavities.of(self._latent.fitted, self._rows)
            grid = np.linspace(-_REACH, _REACH, len(ratios) + 2)[1:-1, None]
            mean, sd = self._cavities.mean[span][levered], self._cavities.sd[span][levered]
            eta["mu"][:, levered], ratios[:, levered] = mean + sd * grid, -(grid**2) / 2
        return _LeftOut(response, eta, scalars, softmax(ratios, axis=0))


@single_threaded_blas()
def quantile_residuals(fitted: Fitted, rows: Rows, seed: int | None) -> Array:
    """Where each response falls in its leave-one-out predictive distribution, as a normal score."""
    if fitted.posterior.settings.prior_only:
        raise Error("Quantile residuals need a fit to the data, and this one has prior_only=True.")
    rng = np.random.default_rng(fresh_seed() if seed is None else whole_number("seed", seed, 0))
    count, likelihood = fitted.posterior.count, fitted.design.likelihood
    latent = Latent(fitted, choose_terms(fitted.design), thinned(count, min(count, _MOST_DRAWS)))
    leave_one_out = _LeaveOneOut(latent, rows)
    uniform, residuals = rng.random(len(rows)), np.empty(len(rows))
    for span, eta, response in _chunks(latent, rows):
        if latent.series:  # the innovations, each over its own sd
            y = response.values
            eta = {"mu": y - (y - eta["mu"]) / latent.series.sd(rows.take(span))}
        residuals[span] = leave_one_out.at(span, eta, response).scores(
            likelihood, uniform[span], rng
        )
    return residuals


@single_threaded_blas()
def fitted_means(fitted: Fitted, rows: Rows, choices: Choices | None = None) -> Array:
    """The estimate that `predict` gives by default: per row, or rows × classes."""
    estimand = Estimand.of(fitted, choices or Choices(seed=0))
    draws = estimand.draws(rows, fitted.design.outcome.evaluate(rows))
    return np.concatenate([piece.mean(axis=0) for piece in draws.pieces()])


def _martingale_residuals(latent: Latent, rows: Rows) -> Array:
    """Each row's events, less the number expected in its time at risk."""
    slopes = (
        latent.fitted.design.likelihood.derivatives(replace(response, weights=None), eta, {})[0]
        for _, eta, response in _chunks(latent, rows)
    )
    return np.concatenate([each[0].mean(axis=0) for each in slopes])


def _response_residuals(fitted: Fitted, rows: Rows, choices: Choices | None = None) -> Array:
    if fitted.design.likelihood.kind == "time":
        return _martingale_residuals(
            Estimand.of(fitted, replace(choices or Choices(seed=0), kind="mu")).latent, rows
        )
    y, mean = fitted.design.outcome.evaluate(rows).values, fitted_means(fitted, rows, choices)
    if fitted.design.thresholds:
        return y - mean @ np.arange(mean.shape[1])
    return y - mean if mean.ndim == 1 else 1 - mean[np.arange(len(y)), y.astype(int)]


def residuals(fitted: Fitted, kind: str, seed: int | None) -> pd.Series:
    choice("kind", kind, ("quantile", "response"))
    if not fitted.source.in_memory:
        raise DataError(
            "residuals() needs the training rows, and this model was fitted to a Dask DataFrame, "
            "whose rows it does not hold. plot_residuals() shows those of a random sample."
        )
    rows = fitted.source.rows
    quantile = kind == "quantile"
    found = (
        quantile_residuals(fitted, rows, seed) if quantile else _response_residuals(fitted, rows)
    )
    if (aside := fitted.weightless) is None:
        return pd.Series(found, rows.index, name="residual")
    whole = np.where(aside.mask, np.nan, with_zeros(fitted, found[None])[0])
    return pd.Series(whole, aside.among(rows).index, name="residual")


def _predictive_scores(latent: Latent, rows: Rows, response: Response, seed: int) -> Array:
    """For rows that the fit has not seen, whose draws therefore count alike."""
    likelihood, rng = latent.fitted.design.likelihood, np.random.default_rng(seed)
    about, uniform, scores = latent.about(rows, observed=True), rng.random(len(rows)), []
    for span in latent.chunks(len(rows), 6 + len(likelihood.classes)):
        (eta, scalars), some = about(span), response.take(span)
        if latent.series:  # the innovations, each over its own sd
            shrink = latent.scalars["sigma"] / scalars["sigma"]
            eta = {"mu": some.values - (some.values - eta["mu"]) * shrink}
        alike = np.full((latent.count, len(some.values)), 1 / latent.count)
        unseen = _LeftOut(some, eta, latent.scalars, alike)
        scores.append(unseen.scores(likelihood, uniform[span], rng))
    return np.concatenate(scores)


@single_threaded_blas()
def new_residuals(
    fitted: Fitted, new: Any, kind: str, seed: int | None, new_levels: str
) -> pd.Series:
    choice("kind", kind, ("quantile", "response"))
    timed = fitted.design.likelihood.kind == "time"
    choices = Choices(
        kind="mu" if timed else "mean" if kind == "quantile" else None,
        new_levels=new_levels,
        seed=seed,
    )
    estimand = Estimand.of(fitted, choices)
    read, response = read_rows(estimand, fitted.design.outcome, new, "")
    found = np.full(len(read.index), np.nan)
    if kind == "response":
        found[read.complete] = _response_residuals(fitted, read.rows, choices)
    elif len(read.rows):
        found[read.complete] = _predictive_scores(
            estimand.latent, read.rows, response, estimand.seed
        )
    return pd.Series(found, read.index, name="residual")
