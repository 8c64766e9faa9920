"""Bayesian R², by residuals (Gelman, Goodrich, Gabry and Vehtari 2019)."""

import numpy as np
import pandas as pd

from gpformula.arguments import probability
from gpformula.errors import Error
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import summarise_draws
from gpformula.results.prediction.latent import Latent
from gpformula.results.tables.relevance import Scatter, uncensored
from gpformula.results.terms import choose_terms
from gpformula.threads import single_threaded_blas


@single_threaded_blas()
@np.errstate(all="ignore")
def r2_table(fitted: Fitted, prob: float) -> pd.DataFrame:
    """In each draw, var(mean) / (var(mean) + var(y - mean)) over the training rows."""
    probability("prob", prob)
    if fitted.posterior.settings.prior_only:
        raise Error("r2() needs a fit to the data, and this one has prior_only=True.")
    design, rows, likelihood = fitted.design, fitted.source.random_rows, fitted.design.likelihood
    latent, response = Latent(fitted, choose_terms(design)), design.outcome.evaluate(rows)
    weights = np.ones(len(rows)) if response.weights is None else response.weights
    rng = np.random.default_rng(fitted.posterior.settings.seed)
    codes, explained, residual = np.arange(len(likelihood.classes)), Scatter(), Scatter()
    for span in latent.chunks(len(rows), 2 + len(codes)):
        eta, some = latent.eta(rows.take(span)), response.take(span)
        y = uncensored(likelihood, some, eta, latent.scalars, rng)
        mean = likelihood.mean(some, eta, latent.scalars)
        if design.thresholds:
            mean = mean @ codes
        elif likelihood.per_class:
            y, mean = codes[:, None, None] == y, np.moveaxis(mean, -1, 0)
        explained.add(mean, weights[span])
        residual.add(y - mean, weights[span])
    fit, rest = (x.squares.reshape(-1, latent.count).sum(axis=0) for x in (explained, residual))
    return pd.DataFrame(summarise_draws((fit / (fit + rest))[:, None], prob), index=["R2"])
