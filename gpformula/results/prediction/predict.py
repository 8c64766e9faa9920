"""Predictions and log likelihoods at the user's rows."""

from typing import Any

import numpy as np
import pandas as pd

from gpformula.arguments import probability
from gpformula.arrays import Array
from gpformula.columns import NewRows, describe_rows, read_new
from gpformula.design.inputs.response import Outcome
from gpformula.errors import warn
from gpformula.families import Response
from gpformula.results.draws import Draws
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.estimand import Choices, Estimand
from gpformula.results.prediction.hazards import quadrature_of
from gpformula.results.prediction.latent import Latent
from gpformula.results.prediction.weightless import with_weightless
from gpformula.results.terms import choose_terms, columns_of_terms


def read_rows(
    reader: Estimand | Latent, outcome: Outcome, new: Any, purpose: str
) -> tuple[NewRows, Response]:
    fitted, parts = reader.fitted, outcome.parts.values()
    if new is None:
        rows = fitted.training_rows(purpose)
        return NewRows(rows, np.ones(len(rows), dtype=bool), rows.index), outcome.evaluate(rows)
    numbers, factors = columns_of_terms(reader.terms)
    read = read_new(
        new,
        fitted.design.schema,
        numbers=dict.fromkeys([*numbers, *(name for part in parts for name in part.numbers)]),
        factors=dict.fromkeys([*factors, *(name for part in parts for name in part.factors)]),
    )
    reader.check(read.rows)
    response, nodes = (
        outcome.checked(read.rows, fitted.design.likelihood),
        quadrature_of(fitted.design),
    )
    if nodes and response.y is not None and (late := response.y > nodes.nodes[-1]).any():
        warn(
            f"Follow-up ends at {nodes.nodes[-1]:g}, and {outcome.text} is past that in "
            f"{describe_rows(read.rows.index, late)}. There the hazard is held at its last value."
        )
    return read, response


class Prediction:
    """At `new`, or at the training rows with those of weight 0."""

    def __init__(self, fitted: Fitted, new: Any, choices: Choices) -> None:
        self.estimand = estimand = Estimand.of(fitted, choices)
        self.kind, outcome = estimand.kind, estimand.kind.outcome
        self.read, response = read_rows(estimand, outcome, new, "Predicting without `new`")
        if new is None and (aside := fitted.weightless):
            self.read = with_weightless(estimand, outcome, aside)
            response = outcome.evaluate(self.read.rows)
        #: At the rows that are complete.
        self.draws = estimand.draws(self.read.rows, response)

    def array(self) -> Array:
        draws = self.draws.array(self.read.complete)
        codes = self.kind.per_class and self.kind.noisy
        return draws.astype(int) if codes and self.read.complete.all() else draws

    def table(self, prob: float) -> pd.DataFrame:
        draws, index = self.draws.map(self.kind.for_table), self.read.index
        table: dict[str, Any] = draws.summary(probability("prob", prob), self.read.complete)
        if self.kind.per_class:
            key, _, classes = self.kind.classes
            table, index = {key: classes * len(index), **table}, index.repeat(len(classes))
        return pd.DataFrame(table, index=index).rename_axis(columns=self.kind.heading)


def log_likelihood(fitted: Fitted, new: Any) -> Array:
    if new is None and fitted.by_table:
        return np.concatenate([log_likelihood(each, None) for each in fitted.by_table])
    latent, likelihood = Latent(fitted, choose_terms(fitted.design)), fitted.design.likelihood
    read, response = read_rows(
        latent, fitted.design.outcome, new, "The log likelihood without `new`"
    )
    at = latent.about(read.rows, observed=new is not None)

    def piece(span: slice) -> Array:
        return likelihood.log_density(response.take(span), *at(span))

    count, depth = len(read.rows), 2 + len(likelihood.classes)
    return Draws(count, lambda: map(piece, latent.chunks(count, depth))).array(read.complete)
