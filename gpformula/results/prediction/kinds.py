"""What is predicted: the mean, the linear predictor, the response, or a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gpformula.arguments import choice
from gpformula.arrays import Array
from gpformula.columns import FactorColumn
from gpformula.design import Design
from gpformula.design.inputs.response import Outcome
from gpformula.errors import Error, listing, warn
from gpformula.families import Likelihood, Response
from gpformula.results.terms import Term


def class_values(design: Design) -> list[object]:
    """The response's classes as the user's table had them."""
    classes, names = design.likelihood.classes, design.outcome.parts["y"].factors
    column: FactorColumn | None = design.schema.factors[names[0]] if names else None
    return list(column.display(classes)) if column else [float(label) for label in classes]


def warn_of_undefined(count: int, likelihood: Likelihood) -> None:
    if count:
        warn(
            f"{count:,} predictions are NaN: there the {likelihood.link} link takes some "
            "draws outside the range of the family's mean. The default link cannot do that."
        )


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
        """Those whose terms are evaluated."""
        likelihood = self.design.likelihood
        if self.name == "linear":
            return likelihood.main_predictors
        if self.name in likelihood.parameter_names:
            return tuple(name for name in likelihood.predictors if name == self.name)
        return likelihood.predictors

    def _depends_on(self, predictor: str, scalars: dict[str, Array]) -> bool:
        likelihood = self.design.likelihood
        if self.name != "mean" or predictor in likelihood.main_predictors:
            return predictor in self.predictors
        if "trunc" in likelihood.additions:
            return True
        # A lognormal's sigma moves the mean and a gaussian's does not. A user's family does not
        # say which of its parameters do, so try some values.
        values = np.array([[-2.0, 0.3, 0.9, 3.0]])
        eta = dict.fromkeys(likelihood.predictors, np.full_like(values, 0.6)) | {predictor: values}
        mean = likelihood.mean(Response(None, np.ones(values.size)), eta, scalars)
        return not (mean == mean[:, :1]).all()

    def require_any(self, terms: Sequence[Term], scalars: dict[str, Array]) -> None:
        """Refuses a choice of terms of which none bears on this kind."""
        if terms and not any(self._depends_on(term.predictor, scalars) for term in terms):
            other = "mean" if terms[0].predictor == "mu" else terms[0].predictor
            raise Error(
                f"kind={self.name!r} does not depend on {listing([term.name for term in terms])}. "
                f'Use kind="{other}" to see {terms[0].name}, or change terms=.'
            )

    @property
    def outcome(self) -> Outcome:
        """The response additions that rows must have."""
        truncated = "trunc" in self.design.likelihood.additions
        mean = ["trials", "lb", "ub", "se"] if truncated else ["trials"]
        return self.design.outcome.only(
            *{"mean": mean, "response": [*mean, "se"]}.get(self.name, [])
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
