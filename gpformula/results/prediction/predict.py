"""Predictions and log likelihoods at the user's rows, in chunks."""

from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arguments import choice, probability, whole_number
from gpformula.arrays import Array
from gpformula.columns import NewRows, read_new
from gpformula.design.inputs.response import Outcome
from gpformula.families import Response
from gpformula.results.fitted import Fitted
from gpformula.results.intervals import COLUMNS, summarise_draws
from gpformula.results.prediction.kinds import Kind, class_values, warn_of_undefined
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.weightless import weightless_of, with_weightless
from gpformula.results.terms import choose_terms, named_terms
from gpformula.samplers.settings import fresh_seed

Names = str | Iterable[str] | None


def thinned(count: int, wanted: int | None) -> Array | slice:
    """Evenly spread over all chains."""
    if wanted is None:
        return slice(None)
    return np.arange(whole_number("ndraws", wanted, 1, count)) * count // wanted


def read_rows(latent: Latent, outcome: Outcome, new: Any, purpose: str) -> tuple[NewRows, Response]:
    fitted, parts = latent.fitted, outcome.parts.values()
    if new is None:
        rows = fitted.training_rows(purpose)
        return NewRows(rows, np.ones(len(rows), dtype=bool), rows.index), outcome.evaluate(rows)
    numbers = dict.fromkeys([*latent.numbers, *(name for part in parts for name in part.numbers)])
    factors = dict.fromkeys([*latent.factors, *(name for part in parts for name in part.factors)])
    read = read_new(new, fitted.design.schema, numbers=numbers, factors=factors)
    latent.check(read.rows)
    return read, outcome.checked(read.rows, fitted.design.likelihood)


def _at_rows(read: NewRows, pieces: Iterator[tuple[slice, Array]]) -> Array:
    """Pieces of shape (any, rows, ...), placed among all the user's rows; the rest are NaN."""
    places, whole = np.flatnonzero(read.complete), None
    for span, piece in pieces:
        if whole is None:
            whole = np.full((len(piece), len(read.index), *piece.shape[2:]), np.nan)
        whole[:, places[span]] = piece
    assert whole is not None
    return whole


class Prediction:
    def __init__(
        self,
        fitted: Fitted,
        new: Any,
        kind: str,
        terms: Names,
        exclude: Names,
        new_levels: str,
        seed: int | None,
        ndraws: int | None = None,
        *,
        weightless: bool = False,
    ) -> None:
        """`weightless`: without `new`, take in the training rows of weight 0 too."""
        self._kind = Kind(fitted.design, kind)
        if terms is not None:
            named = named_terms(fitted.design, "terms", terms)
            self._kind.require_any(named, fitted.scalars)
            terms = [term.name for term in named]
        chosen = choose_terms(fitted.design, terms, exclude)
        self._seed = fresh_seed() if seed is None else whole_number("seed", seed, 0)
        self._latent = Latent(
            fitted,
            [term for term in chosen if term.predictor in self._kind.predictors],
            thinned(fitted.posterior.count, ndraws),
            self._seed
            if choice("new_levels", new_levels, ("raise", "sample")) == "sample"
            else None,
        )
        self._read, self._response = read_rows(
            self._latent, self._kind.outcome, new, "Predicting without `new`"
        )
        if new is None and weightless and (aside := weightless_of(fitted)):
            self._read = with_weightless(self._latent, self._kind.outcome, aside)
            self._response = self._kind.outcome.evaluate(self._read.rows)

    def _pieces(self) -> Iterator[tuple[slice, Array]]:
        latent, rows, rng = self._latent, self._read.rows, np.random.default_rng(self._seed)
        likelihood, undefined = latent.fitted.design.likelihood, 0
        scalars = latent.scalars_for(self._kind.name)
        if series := latent.series if self._kind.name == "response" else None:
            series.draw_paths(rows, self._seed)
        for span in latent.chunks(
            len(rows), max(len(likelihood.classes), len(likelihood.predictors))
        ):
            eta = latent.eta(rows.take(span))
            if series:
                draws = eta["mu"] + scalars["sigma"] * series.noise(rows.take(span), rng)
            else:
                draws = self._kind.draws(eta, self._response.take(span), scalars, rng)
            undefined += int(np.isnan(draws.sum(axis=0)).sum())
            yield span, draws
        warn_of_undefined(undefined, likelihood)

    def draws(self) -> Array:
        draws = _at_rows(self._read, self._pieces())
        codes = self._kind.per_class and self._kind.name == "response"
        return draws.astype(int) if codes and self._read.complete.all() else draws

    def table(self, prob: float) -> pd.DataFrame:
        probability("prob", prob)

        def summaries() -> Iterator[tuple[slice, Array]]:
            for span, draws in self._pieces():
                draws = self._kind.for_table(draws)
                found = np.array(list(summarise_draws(draws, prob).values()))
                yield span, found.reshape(len(COLUMNS), *draws.shape[1:])

        columns, index = _at_rows(self._read, summaries()), self._read.index
        table = dict(zip(COLUMNS, (column.ravel() for column in columns), strict=True))
        if not self._kind.per_class:
            return pd.DataFrame(table, index=index)
        classes = class_values(self._kind.design)
        return pd.DataFrame(
            {"class": classes * len(index), **table}, index=index.repeat(len(classes))
        )


def log_likelihood_pieces(
    latent: Latent, read: NewRows, response: Response
) -> Iterator[tuple[slice, Array]]:
    likelihood = latent.fitted.design.likelihood
    for span in latent.chunks(len(read.rows), 2 + len(likelihood.classes)):
        some = read.rows.take(span)
        eta, scalars = latent.eta(some), latent.scalars_at(some)
        yield span, likelihood.log_density(response.take(span), eta, scalars)


def log_likelihood(fitted: Fitted, new: Any) -> Array:
    latent = Latent(fitted, choose_terms(fitted.design))
    read, response = read_rows(
        latent, fitted.design.outcome, new, "The log likelihood without `new`"
    )
    return _at_rows(read, log_likelihood_pieces(latent, read, response))
