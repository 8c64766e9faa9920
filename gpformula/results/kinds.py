"""What is predicted: the mean, the linear predictor, the response, or a parameter."""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import FactorColumn
from gpformula.design import Design
from gpformula.design.response import Outcome
from gpformula.families import Response
from gpformula.inference.settings import choice


def class_values(design: Design) -> list[object]:
    """The response's classes as the user's table had them."""
    classes, names = design.likelihood.classes, design.outcome.parts["y"].factors
    column: FactorColumn | None = design.schema.factors[names[0]] if names else None
    return list(column.display(classes)) if column else [float(label) for label in classes]


@dataclass(frozen=True)
class Kind:
    design: Design
    name: str

    def __post_init__(self) -> None:
        choice(
            "kind",
            self.name,
            ("mean", "linear", "response", *self.design.likelihood.parameter_names),
        )

    @property
    def predictors(self) -> tuple[str, ...]:
        """Those whose terms matter."""
        likelihood = self.design.likelihood
        if self.name == "linear":
            return likelihood.main_predictors
        if self.name in likelihood.parameter_names:
            return tuple(name for name in likelihood.predictors if name == self.name)
        return likelihood.predictors

    @property
    def outcome(self) -> Outcome:
        """The response additions that rows must have."""
        return self.design.outcome.only(
            *{"mean": ["trials"], "response": ["trials", "se"]}.get(self.name, [])
        )

    @property
    def per_class(self) -> bool:
        """Whether a table has a row for each class."""
        likelihood = self.design.likelihood
        several = len(likelihood.main_predictors) > 1 or likelihood.main_predictors != ("mu",)
        wanted = self.name in ("mean", "response") or (self.name == "linear" and several)
        return likelihood.per_class and wanted

    def draws(
        self,
        eta: dict[str, Array],
        response: Response,
        scalars: dict[str, Array],
        rng: np.random.Generator,
    ) -> Array:
        """Draws × rows, with a last axis of classes if `per_class`, except for "response"."""
        likelihood = self.design.likelihood
        if self.name == "mean":
            return likelihood.mean(response, eta, scalars)
        if self.name == "response":
            return likelihood.sample(response, eta, scalars, rng)
        if self.name != "linear":
            return likelihood.parameter(self.name, eta, scalars)
        main = [eta[name] for name in likelihood.main_predictors]
        return np.stack([np.zeros_like(main[0]), *main], axis=-1) if self.per_class else main[0]

    def for_table(self, draws: Array) -> Array:
        """Drawn classes become indicators, whose mean is a probability."""
        if self.per_class and self.name == "response":
            return (draws[..., None] == np.arange(len(self.design.likelihood.classes))).astype(
                float
            )
        return draws
