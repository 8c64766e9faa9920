"""Each term's share of the response's variance. The idea is lgpr's (Timonen et al. 2021)."""

import numpy as np
import pandas as pd

from gpformula.arguments import probability
from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import Error
from gpformula.families import Likelihood, Response
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import summarise_draws
from gpformula.results.prediction.estimand import thinned
from gpformula.results.prediction.latent import Latent
from gpformula.results.terms import choose_terms, refuse_nonlinear
from gpformula.threads import single_threaded_blas

_MOST_ENTRIES = 100_000_000
_LEAST_DRAWS = 200
_MOST_TRIES = 100


class Scatter:
    """Per draw, the weighted mean and the sum of squares about it, gathered chunk by chunk."""

    def __init__(self) -> None:
        self.weight, self.mean, self.squares = 0.0, np.zeros(()), np.zeros(())

    def add(self, values: Array, weights: Array) -> None:
        """`values` has the rows on its last axis."""
        if weight := float(weights.sum()):
            mean, total = values @ weights / weight, self.weight + weight
            between = (mean - self.mean) ** 2 * (weight * self.weight / total)
            self.squares = self.squares + (values - mean[..., None]) ** 2 @ weights + between
            self.weight, self.mean = total, self.mean + (mean - self.mean) * (weight / total)


def _scatter(latent: Latent, predictor: str, rows: Rows, weights: Array) -> Scatter:
    scatter = Scatter()
    for span in latent.chunks(len(rows), len(latent.fitted.design.predictors)):
        scatter.add(latent.eta(rows.take(span))[predictor], weights[span])
    return scatter


def uncensored(
    likelihood: Likelihood,
    response: Response,
    eta: dict[str, Array],
    scalars: dict[str, Array],
    rng: np.random.Generator,
) -> Array:
    """The response, with each censored value drawn from its range, by rejection.

    A value that the fit all but rules out stays at its bound, which is then close to it, or in
    the middle of its interval.
    """
    if response.cens is None:
        return response.values
    seen = response.seen(likelihood.support)
    y = np.tile(response.centred(likelihood.support).values, (len(eta["mu"]), 1))
    draw, row = np.nonzero(np.broadcast_to(response.cens, y.shape))
    for _ in range(_MOST_TRIES):
        if not len(row):
            break
        tried = likelihood.sample(
            response.take(row),
            {name: values[draw, row] for name, values in eta.items()},
            {name: values[draw, 0] for name, values in scalars.items()},
            rng,
        )
        beyond = seen.take(row).holds(tried)
        y[draw[beyond], row[beyond]] = tried[beyond]
        draw, row = draw[~beyond], row[~beyond]
    return y


def _noise_share(latent: Latent, rows: Rows, response: Response, weights: Array) -> Array:
    likelihood = latent.fitted.design.likelihood
    rng = np.random.default_rng(latent.fitted.posterior.settings.seed)
    # Left to vary, a formula for zi or sigma would move the mean, to the other terms' credit.
    held = {name: _scatter(latent, name, rows, weights).mean for name in likelihood.modelled}
    explained, residual = Scatter(), np.zeros(latent.count)
    for span in latent.chunks(len(rows), 2 + len(likelihood.classes)):
        eta, some = latent.eta(rows.take(span)), response.take(span)
        y = uncensored(likelihood, some, eta, latent.scalars, rng)
        eta |= {name: np.broadcast_to(x[:, None], eta[name].shape) for name, x in held.items()}
        mean = likelihood.mean(some, eta, latent.scalars)
        if some.trials is not None:
            y, mean = y / np.maximum(some.trials, 1), mean / np.maximum(some.trials, 1)
        if likelihood.per_class:
            y, mean = np.arange(mean.shape[-1])[:, None, None] == y, np.moveaxis(mean, -1, 0)
        explained.add(mean, weights[span])
        residual += ((y - mean) ** 2 @ weights[span]).reshape(-1, latent.count).sum(axis=0)
    return residual / (residual + explained.squares.reshape(-1, latent.count).sum(axis=0))


@single_threaded_blas()
def relevance_table(fitted: Fitted, prob: float) -> pd.DataFrame:
    """The shares of the first formula's terms and of the noise, which sum to one in each draw."""
    probability("prob", prob)
    refuse_nonlinear(fitted.design, "relevance()")
    if fitted.posterior.settings.prior_only:
        raise Error("relevance() needs a fit to the data, and this one has prior_only=True.")
    design, rows, count = fitted.design, fitted.source.random_rows, fitted.posterior.count
    response, every = design.outcome.evaluate(rows), choose_terms(design)
    weights = np.ones(len(rows))
    for factor in (response.weights, response.trials):
        weights = weights if factor is None else weights * factor
    draws = thinned(count, min(count, max(_MOST_ENTRIES // len(rows), _LEAST_DRAWS)))
    main = design.likelihood.main_predictors
    terms = [term for term in every if term.predictor in main and term.kind != "intercept"]

    with np.errstate(all="ignore"):
        noise = _noise_share(Latent(fitted, every, draws), rows, response, weights)
        variances = np.zeros((len(noise), len(terms)))
        for at, term in enumerate(terms):
            alone = Latent(fitted, [term], draws)
            variances[:, at] = _scatter(alone, term.predictor, rows, weights).squares
        total = variances.sum(axis=1)
        noise = np.where(total > 0, noise, 1.0)
        shares = variances * ((1 - noise) / np.where(total > 0, total, 1))[:, None]
    names = ["`noise`" if term.name == "noise" else term.name for term in terms]
    return pd.DataFrame(
        summarise_draws(np.column_stack([shares, noise]), prob),
        index=pd.Index([*names, "noise"], name="term"),
    )
