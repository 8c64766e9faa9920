"""What conditional effects, slopes and contrasts share: a kind, its terms, and conditions."""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import pandas as pd

from gpformula.arguments import flag
from gpformula.errors import Error
from gpformula.results.covariates import Covariates
from gpformula.results.draws import Comparison, Interval
from gpformula.results.fitted import Fitted
from gpformula.results.panel import Dimension, Panel, abridged
from gpformula.results.prediction.estimand import Choices, Estimand
from gpformula.results.prediction.kinds import Kind
from gpformula.results.terms import columns_read

Conditions = Mapping[str, Any] | None
By = str | Iterable[str] | None
AGAINST = "Against numbers at their means and factors at their reference levels."


def listed(names: Any) -> list[Any]:
    return list(names) if pd.api.types.is_list_like(names) else [] if names is None else [names]


def with_classes(panel: Panel, kind: Kind) -> Panel:
    if not kind.per_class:
        return panel
    key, title, classes = kind.classes
    return panel.per_class(Dimension.of_labels(title, classes), key)


class Question:
    """The user's arguments, checked. `given` has a list of values for each condition.

    `terms` are those that `exclude` and `groups` leave to be summed, but for any series.
    """

    def __init__(
        self, fitted: Fitted, choices: Choices, interval: Interval, conditions: Conditions = None
    ) -> None:
        self.fitted, self.design, self.interval = fitted, fitted.design, interval
        self.estimand = Estimand.of(fitted, replace(choices, seed=fitted.posterior.settings.seed))
        self.kind, self.covariates = self.estimand.kind, Covariates(fitted)
        self.terms = [term for term in self.estimand.latent.terms if term.kind != "series"]
        self.excluded = [term.name for term in self.estimand.left_out if term.kind != "series"]
        population = self.estimand.population
        self.averaged = population.terms if population else []
        #: On the groups that are averaged over.
        self.notes = [f"Averaged over {abridged(population.factors)}."] if population else []
        if self.kind.null is not None:
            self.notes.append(AGAINST)
        self.given = self._read(conditions)
        if interval.simultaneous:
            self.refuse_noise("whole curve for a band to hold")

    def refuse_noise(self, lacks: str) -> None:
        if self.kind.noisy:
            raise Error(f'A new observation has no {lacks}. Use kind="mean" or kind="linear".')

    def comparison(self, ratio: bool) -> Comparison:
        """Hazard ratios are compared by their ratio."""
        return Comparison(flag("ratio", ratio) or self.kind.null == 1)

    def compared(self, compare: Comparison) -> str:
        """What the comparison gives."""
        ratios = compare.ratio and self.kind.null == 1
        return "Hazard ratio" if ratios else f"{compare.noun.capitalize()} {self.kind.label}"

    def columns(self, argument: str, names: By) -> list[str]:
        """From a column, "a:b", or a list."""
        return [name for each in listed(names) for name in self.covariates.pair(argument, each)]

    def refuse_grouped(self, names: Iterable[str]) -> None:
        for name in self.estimand.grouped & {*names} - {*columns_read(self.terms)}:
            raise Error(
                f"{name} is asked for, but groups= takes its terms away. Leave groups= out, or "
                'name only the other groupings, as in groups={column: "average"}.'
            )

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
