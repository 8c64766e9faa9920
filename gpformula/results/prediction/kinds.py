"""What is predicted: the mean, the linear predictor, the response, a quantile, or a parameter."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from gpformula.arguments import choice, probability
from gpformula.arrays import Array
from gpformula.columns import FactorColumn
from gpformula.design import Design
from gpformula.design.inputs.response import Outcome
from gpformula.errors import Error, listing, warn
from gpformula.families import Likelihood, Response
from gpformula.results.terms import Term

#: Draws × rows by predictor, or draws × 1 by scalar parameter.
Etas = dict[str, Array]
Rng = np.random.Generator


def class_values(design: Design) -> list[object]:
    """The response's classes as the user's table had them."""
    classes, names = design.likelihood.classes, design.outcome.parts["y"].factors
    column: FactorColumn | None = design.schema.factors[names[0]] if names else None
    return list(column.display(classes)) if column else [float(label) for label in classes]


def warn_of_undefined(count: int, likelihood: Likelihood) -> None:
    if count and likelihood.main_sources != likelihood.main_predictors:
        warn(
            f"{count:,} predictions are NaN: there, in some draws, the expression has no value or "
            "no slope, or is outside the range of the family's mean."
        )
    elif count:
        warn(
            f"{count:,} predictions are NaN: there the {likelihood.link} link takes some "
            "draws outside the range of the family's mean. The default link cannot do that."
        )


@dataclass(frozen=True)
class Kind:
    """A map from draws of the predictors to draws of what is asked for.

    A new kind is a subclass with a line in `KINDS`. Predictions, effects and totals then have it.
    """

    design: Design
    name: str

    #: Whether it draws noise of its own, and so has neither a slope nor a whole curve.
    noisy: ClassVar[bool] = False
    #: Whether it is linear in the predictors.
    linear: ClassVar[bool] = False
    #: Whether it tells of the response's spread, and so needs the whole noise and real trials.
    of_spread: ClassVar[bool] = False

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        """Draws × rows, with a last axis of classes if `per_class`, unless `noisy`."""
        raise NotImplementedError

    def uses(self, term: Term) -> bool:
        """Whether the term is evaluated."""
        return term.predictor in self.predictors

    @property
    def null(self) -> float | None:
        """Of a kind that is measured against a reference row: its value there."""
        return None

    def for_table(self, draws: Array) -> Array:
        """In the form that is summarised."""
        return draws

    @property
    def predictors(self) -> tuple[str, ...]:
        """Those whose terms are evaluated."""
        return *self.design.likelihood.predictors, *self.design.likelihood.inputs

    @property
    def additions(self) -> tuple[str, ...]:
        """Those of the response that rows must have."""
        return ()

    @property
    def per_class(self) -> bool:
        """Whether a table has a row for each class."""
        return False

    @property
    def classes(self) -> tuple[str, str, list[Any]]:
        """With `per_class`: their column in a table, their title in a plot, and their values."""
        return "class", self.design.outcome.text, class_values(self.design)

    def check_slope(self) -> None:
        """Refuses a kind that moves in steps."""

    @property
    def label(self) -> str:
        """What is estimated, for an axis."""
        return f"{self.name} of {self.design.outcome.text}"

    @property
    def heading(self) -> str | None:
        """For a table whose estimates could be taken for something else."""
        return None

    @property
    def intervals(self) -> str:
        """What a caption calls the intervals."""
        return "intervals"

    @property
    def comparable(self) -> bool:
        """Whether it is on the scale of the observed response."""
        return False

    def depends_on(self, predictor: str, scalars: Etas) -> bool:
        return predictor in self.predictors

    @property
    def outcome(self) -> Outcome:
        return self.design.outcome.only(*self.additions)

    def require_any(self, terms: Sequence[Term], scalars: Etas) -> None:
        """Refuses a choice of terms of which none bears on this kind."""
        if terms and not any(self.depends_on(term.predictor, scalars) for term in terms):
            other = "mean" if terms[0].predictor == "mu" else terms[0].predictor
            raise Error(
                f"kind={self.name!r} does not depend on {listing([term.name for term in terms])}. "
                f'Use kind="{other}" to see {terms[0].name}, or change terms=.'
            )


def _is_location(likelihood: Likelihood) -> bool:
    return likelihood.family.name in ("gaussian", "student", "asym_laplace")


class _OfResponse(Kind):
    @property
    def additions(self) -> tuple[str, ...]:
        truncated = "trunc" in self.design.likelihood.additions
        return (
            "trials",
            *["lb", "ub"] * truncated,
            *["se"] * (truncated or self.noisy or self.of_spread),
        )

    @property
    def per_class(self) -> bool:
        return self.design.likelihood.per_class

    @property
    def label(self) -> str:
        classes, response = self.design.likelihood.classes, self.design.outcome.text
        if self.per_class:
            return f"P({response})"
        return f"P({response} = {classes[-1]})" if classes else response

    @property
    def comparable(self) -> bool:
        return True


def _is_erratic(means: Array) -> bool:
    """Whether at some row the highest 1% of the draws make up a fifth of their sum."""
    if (few := len(means) // 100) == 0:
        return False
    return bool(
        (np.partition(means, -few, axis=0)[-few:].sum(axis=0) > means.sum(axis=0) / 5).any()
    )


@dataclass(frozen=True)
class Mean(_OfResponse):
    _said: list[bool] = field(default_factory=list, compare=False)

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        mean = self.design.likelihood.mean(response, eta, scalars)
        if self.design.likelihood.may_lack_mean and _is_erratic(mean):
            self._warn_once()
        return mean

    def _warn_once(self) -> None:
        if self._said:
            return
        self._said.append(True)
        warn(
            f"In some draws the {self.design.likelihood.family.name} distribution has so long a "
            "tail that it has no mean, and those draws dominate this estimate. Ask for the median: "
            'kind="quantile", q=0.5.'
        )

    @property
    def intervals(self) -> str:
        return f"intervals for the {'probability' if self.design.likelihood.classes else 'mean'}"

    def depends_on(self, predictor: str, scalars: Etas) -> bool:
        likelihood = self.design.likelihood
        if predictor in likelihood.main_sources or "trunc" in likelihood.additions:
            return True
        # A lognormal's sigma moves the mean and a gaussian's does not. A user's family does not
        # say which of its parameters do, so try some values.
        values = np.array([[-2.0, 0.3, 0.9, 3.0]])
        own = (*likelihood.main_predictors, *likelihood.modelled)
        eta = dict.fromkeys(own, np.full_like(values, 0.6)) | {predictor: values}
        mean = likelihood.mean(Response(None, np.ones(values.size)), eta, scalars)
        return not (mean == mean[:, :1]).all()


class Observation(_OfResponse):
    noisy = True

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        return self.design.likelihood.sample(response, eta, scalars, rng)

    def for_table(self, draws: Array) -> Array:
        """Drawn classes become indicators, whose mean is a probability."""
        codes = np.arange(len(self.design.likelihood.classes))
        return (draws[..., None] == codes).astype(float) if self.per_class else draws

    @property
    def intervals(self) -> str:
        return "prediction intervals"


@dataclass(frozen=True)
class Quantile(_OfResponse):
    """Of the response in each draw. Several shares `q` take the place of classes."""

    q: float | tuple[float, ...] = 0.5
    of_spread = True

    @classmethod
    def of(cls, design: Design, q: Any) -> "Quantile":
        if not design.likelihood.has_quantiles:
            lacks = "an order" if design.likelihood.per_class else "log_cdf and log_ccdf"
            raise Error(
                f"The {design.likelihood.family.name} family has no quantiles, for want of "
                f'{lacks}. Use kind="mean" or kind="response".'
            )
        if q is None or (pd.api.types.is_list_like(q) and not (q := list(q))):
            raise Error('kind="quantile" needs the share below it, as in q=0.97.')
        if not isinstance(q, list):
            return cls(design, "quantile", probability("q", q))
        return cls(design, "quantile", tuple(dict.fromkeys(probability("q", x) for x in q)))

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        likelihood = self.design.likelihood
        found = [likelihood.quantile(q, response, eta, scalars) for q in np.atleast_1d(self.q)]
        draws = np.stack(found, axis=-1) if self.per_class else found[0]
        if likelihood.per_class and self._numbered:
            return np.array(class_values(self.design), float)[draws.astype(int)]
        return draws

    @property
    def _numbered(self) -> bool:
        return all(isinstance(each, Real) for each in class_values(self.design))

    @property
    def per_class(self) -> bool:
        return isinstance(self.q, tuple)

    @property
    def classes(self) -> tuple[str, str, list[Any]]:
        return "q", "q", np.atleast_1d(self.q).tolist()

    def check_slope(self) -> None:
        if self.design.likelihood.kind != "continuous":
            raise Error(
                "A quantile of counts or classes moves in steps, and has no slope. Use "
                'kind="mean", or compare two values with contrasts().'
            )

    @property
    def heading(self) -> str:
        return "Quantiles" if self.per_class else f"{self.q:g} quantile"

    @property
    def label(self) -> str:
        coded = self.design.likelihood.per_class and not self._numbered
        return f"{self.heading} of {self.design.outcome.text}" + " (classes from 0)" * coded

    @property
    def subject(self) -> str:
        return "each quantile" if self.per_class else "the quantile"


class LinearPredictor(Kind):
    linear = True

    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        likelihood = self.design.likelihood
        main = [likelihood.with_mu(eta)[name] for name in likelihood.main_predictors]
        return np.stack([np.zeros_like(main[0]), *main], axis=-1) if self.per_class else main[0]

    @property
    def predictors(self) -> tuple[str, ...]:
        return self.design.likelihood.main_sources

    @property
    def per_class(self) -> bool:
        likelihood = self.design.likelihood
        return likelihood.per_class and likelihood.main_predictors != ("mu",)

    @property
    def label(self) -> str:
        return f"{self.design.outcome.text} (linear predictor)"

    @property
    def comparable(self) -> bool:
        return _is_location(self.design.likelihood) and self.design.likelihood.link == "identity"


class Parameter(Kind):
    def draws(self, eta: Etas, response: Response, scalars: Etas, rng: Rng) -> Array:
        return self.design.likelihood.parameter(self.name, eta, scalars)

    @property
    def predictors(self) -> tuple[str, ...]:
        likelihood = self.design.likelihood
        if self.name == "mu":
            return likelihood.main_sources
        return tuple(name for name in likelihood.predictors if name == self.name)

    @property
    def label(self) -> str:
        return super().label if self.name in self.design.likelihood.mapping.names else self.name

    @property
    def comparable(self) -> bool:
        return self.name == "mu" and _is_location(self.design.likelihood)


class FittedQuantile(Parameter):
    """The mu of a quantile regression."""

    @property
    def heading(self) -> str:
        hyper = self.design.space.by_name.get("quantile")
        if hyper is None or not hyper.prior.is_constant:
            return "Fitted quantile"
        return f"{hyper.prior.arguments[0]:g} quantile"

    @property
    def label(self) -> str:
        return f"{self.heading} of {self.design.outcome.text}"

    @property
    def intervals(self) -> str:
        return "intervals for the quantile"


KINDS: dict[str, type[Kind]] = {
    "mean": Mean,
    "linear": LinearPredictor,
    "response": Observation,
    "quantile": Quantile,
}


def kind_of(design: Design, name: str | None = None, q: Any = None) -> Kind:
    """Without a name, what the model is of: the mean, or in a quantile regression the quantile."""
    parameters = design.likelihood.parameter_names
    if q is not None and name not in (None, "quantile"):
        raise Error(f'q= goes with kind="quantile", not with kind={name!r}.')
    # Without q, a family's own parameter of that name is meant.
    if q is not None or (name == "quantile" and name not in parameters):
        return Quantile.of(design, q)
    if design.likelihood.family.name == "asym_laplace" and name in (None, "mu"):
        return FittedQuantile(design, "mu")
    name = choice(
        "kind", "mean" if name is None else name, (*dict.fromkeys([*KINDS, *parameters]),)
    )
    return (Parameter if name in parameters else KINDS[name])(design, name)
