"""Slopes: a complex step through the basis, then the chain rule through the family."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, TimeColumn
from gpformula.design.fields.forms import fields_of
from gpformula.errors import Error, warn
from gpformula.kernels import Matern
from gpformula.results.effects.evaluation import summarised, with_classes
from gpformula.results.effects.question import Conditions, Names, Question
from gpformula.results.effects.result import Effects
from gpformula.results.effects.scenario import Scenario
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.kinds import Kind
from gpformula.results.prediction.latent import Latent

# No difference is taken along the imaginary step, so it can be far below rounding error.
_COMPLEX_STEP = 1e-20
_ETA_STEP = 1e-5

#: From draws of the predictors to draws of the kind.
OfPredictors = Callable[[dict[str, Array]], Array]


def _partial(kind: Kind, values: OfPredictors, eta: dict[str, Array], name: str) -> Array:
    """The derivative of the kind in one predictor, by a central difference."""
    design = kind.design
    size: Array | float = next(each.scale.unit for each in design.predictors if each.name == name)
    if name == "mu" and design.likelihood.link == "inverse":
        size = np.abs(eta[name])  # the step must not cross the pole at zero
    above, below = (eta[name] + sign * _ETA_STEP * size for sign in (1, -1))
    rise = values(eta | {name: above}) - values(eta | {name: below})
    # Dividing by the step as it was rounded makes an identity link exact.
    run = above - below
    return rise / (run[..., None] if kind.per_class else run)


def warn_of_rough_terms(question: Question, x: str) -> None:
    """A basis is smooth whatever its kernel, but a field is as rough as that."""
    design = question.design
    names = {term.name for term in question.terms if x in term.numbers}
    for field in (each for each in fields_of(design).values() if each.name in names):
        for kernel in field.factors:
            rough = isinstance(kernel.stationary, Matern) and kernel.stationary.nu <= 1
            if rough and any(x in design.inputs[key].numbers for key in kernel.inputs):
                warn(
                    f"{field.name} is too rough to have a slope in {x}, so these slopes are noise. "
                    f'Compare predictions at two values of {x}, or fit cov="matern32".'
                )


def slope_draws(
    question: Question,
    latent: Latent,
    rows: Rows,
    x: str,
    values: OfPredictors,
    eta: dict[str, Array] | None = None,
) -> Array:
    """The derivative of `values` in `x`. Given the whole `eta`, `latent` needs only x's terms."""
    kind, step = question.kind, _COMPLEX_STEP * (np.ptp(question.covariates.rows.numbers[x]) or 1.0)
    both = latent.eta(replace(rows, numbers=rows.numbers | {x: rows.numbers[x] + 1j * step}))
    rates = {name: each.imag / step for name, each in both.items()}
    if kind.name == "linear":
        return values(rates)
    eta = eta or {name: each.real for name, each in both.items()}
    total = np.zeros_like(values(eta))
    for name, rate in rates.items():
        if rate.any():
            with np.errstate(all="ignore"):
                partial = _partial(kind, values, eta, name)
                total += partial * (rate[..., None] if kind.per_class else rate)
    return total


def _on_grid(scenario: Scenario, x: str, span: slice) -> Array:
    rows = scenario.grid.rows.take(span)
    return slope_draws(
        scenario.question, scenario.latent, rows, x, lambda eta: scenario.values(eta, span)
    )


def slopes(
    fitted: Fitted,
    x: str,
    by: str | None,
    conditions: Conditions,
    kind: str,
    exclude: Names,
    prob: float,
) -> Effects:
    question = Question(fitted, conditions, kind, exclude, prob)
    if kind == "response":
        raise Error('A new observation has no slope. Use kind="mean" or kind="linear".')
    x = question.covariates.name("x", x)
    others = [] if by is None else question.covariates.pair("by", by)
    scenario = Scenario(question, [x], others)
    scenario.require(x)
    if x not in scenario.grid.rows.numbers:
        raise Error(f"{x} is a factor here, and has no slope. Use contrasts({x!r}).")
    warn_of_rough_terms(question, x)
    summary = summarised(
        scenario.latent, len(scenario.grid.rows), lambda span: _on_grid(scenario, x, span), prob
    )
    panel = scenario.panel(":".join([x, *others]), summary, scenario.observed("these are slopes"))
    unit = "day" if isinstance(fitted.design.schema.numbers[x], TimeColumn) else f"unit of {x}"
    panel = replace(panel, quantity=f"Change in {panel.quantity} per {unit}", signed=True)
    return Effects([with_classes(panel, scenario.kind)])
