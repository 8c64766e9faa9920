"""What conditional effects, slopes and contrasts share: a kind, its terms, and conditions."""

from collections.abc import Iterable, Mapping
from typing import Any

import pandas as pd

from gpformula.arguments import probability
from gpformula.errors import Error
from gpformula.results.covariates import Covariates
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.kinds import Kind
from gpformula.results.terms import choose_terms

Conditions = Mapping[str, Any] | None
Names = Iterable[str] | None


class Question:
    """The user's arguments, checked. `given` has a list of values for each condition."""

    def __init__(
        self, fitted: Fitted, conditions: Conditions, kind: str, exclude: Names, prob: float
    ) -> None:
        self.fitted, self.design, self.prob = fitted, fitted.design, probability("prob", prob)
        self.kind, self.covariates = Kind(fitted.design, kind), Covariates(fitted)
        kept = {term.name for term in choose_terms(self.design, None, exclude)}
        every = [t for t in choose_terms(self.design) if t.predictor in self.kind.predictors]
        every = [term for term in every if term.kind != "series"]
        self.terms = [term for term in every if term.name in kept]
        self.excluded = [term.name for term in every if term.name not in kept]
        self.given = self._read(conditions)

    def _read(self, conditions: Conditions) -> dict[str, list[Any]]:
        if conditions is None:
            return {}
        if not isinstance(conditions, Mapping):
            raise Error('conditions must be a dict from column to value, such as {"age": 40}.')
        parts = self.design.outcome.only("trials", "se", "lb", "ub").parts.values()
        additions = [name for part in parts for name in part.numbers]
        given = {}
        for key, value in conditions.items():
            name = self.covariates.name("conditions", key, additions)
            given[name] = list(value) if pd.api.types.is_list_like(value) else [value]
            if not given[name]:
                raise Error(f"conditions gives no value for {name!r}.")
        return given

    @property
    def quantity(self) -> str:
        """What is estimated, for an axis."""
        likelihood, response, name = (
            self.design.likelihood,
            self.design.outcome.text,
            self.kind.name,
        )
        if name == "linear":
            return f"{response} (linear predictor)"
        if name not in ("mean", "response"):
            return f"{name} of {response}"
        if likelihood.per_class:
            return f"P({response})"
        return f"P({response} = {likelihood.classes[-1]})" if likelihood.classes else response
