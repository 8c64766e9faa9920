"""Components: each term alone, on its predictor's link scale."""

from dataclasses import replace

import numpy as np
import pandas as pd

from gpformula.arguments import flag
from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import Design
from gpformula.errors import DataError, Error
from gpformula.kernels import Periodic
from gpformula.results.covariates import Covariates
from gpformula.results.draws import Draws, Interval
from gpformula.results.effects.dimensions import CURVE, Spread
from gpformula.results.effects.grid import build_grid
from gpformula.results.effects.observed import observed
from gpformula.results.effects.result import Effects
from gpformula.results.effects.spacing import along, isotropic, truncated_kernels
from gpformula.results.fitted import Fitted
from gpformula.results.panel import Dimension, Panel
from gpformula.results.prediction.kinds import class_values
from gpformula.results.prediction.latent import Latent
from gpformula.results.terms import Term, columns_read, refuse_nonlinear, terms_of

_MOST_NUMBERS = 3


def _multipliers(design: Design, term: Term) -> dict[str, float | None]:
    """The numbers that only multiply the term; for one in its own units, where it does so by 1."""
    keys = [key for k in term.kernels if k.scales for key in k.keys]
    keys = [key for key in keys if any(design.inputs[key] is each for each in term.reads)]
    others = [key for k in term.kernels if not k.scales for key in k.keys]
    inputs = {name for key in others for name in design.inputs[key].numbers}
    found: dict[str, float | None] = {}
    for feature in (design.inputs[key] for key in keys):
        ones = Rows(dict.fromkeys(feature.numbers, np.arange(1.0, 3)), {}, {}, pd.RangeIndex(2))
        try:
            one, two = (np.nan, np.nan) if feature.factors else feature.evaluate(ones).ravel()[:2]
        except DataError:
            one = two = np.nan
        centred = len(feature.numbers) == 1 and np.isclose(two - one, 1, rtol=1e-9)
        neutral = float(2 - one) if one == 1 or centred else None
        found |= {name: neutral for name in feature.numbers if name not in inputs}
    return found


def _one_period(spread: Spread, term: Term, whole: Dimension) -> Dimension:
    """A term that only repeats is shown once."""
    name = whole.name
    kernels = list(truncated_kernels([term]))
    if len(kernels) != 1 or not isinstance(kernel := kernels[0], Periodic) or whole.coded:
        return whole
    if kernel.inputs[0] not in (name, f"`{name}`"):
        return whole
    ends = kernel.origin, kernel.origin + kernel.period
    values = along(spread.covariates, [term], name, CURVE, ends)
    if len(values) < 3:
        values = np.linspace(*ends, CURVE[0])
    return replace(spread.at(name, values, continuous=True), period=kernel.period)


def _dimensions(covariates: Covariates, term: Term) -> tuple[list[Dimension], list[Dimension]]:
    """Those that vary, and those fixed at one value."""
    spread, multipliers = Spread(covariates, [term], {}), _multipliers(covariates.design, term)
    names = columns_read([term])
    ones = [
        name for name in names if multipliers.get(name) is not None and not spread.is_coded(name)
    ]
    if len(ones) == len(names):
        ones = []
    beyond = [name for name in term.numbers if name not in ones][_MOST_NUMBERS:]
    names = [name for name in names if name not in (*ones, *beyond)]
    axes = [name for name in names if name not in multipliers] or names
    dimensions = spread.dimensions(axes, [name for name in names if name not in axes])
    if dimensions[0].continuous:
        dimensions[0] = _one_period(spread, term, dimensions[0])
    return dimensions, [spread.at(name, np.array([multipliers[name]])) for name in ones]


def _average(latent: Latent, predictor: str) -> Array:
    """Draws × 1, over the training rows."""
    rows, total = latent.fitted.source.random_rows, np.zeros((latent.count, 1))
    for span in latent.chunks(len(rows)):
        total += latent.eta(rows.take(span))[predictor].sum(axis=1, keepdims=True)
    return total / len(rows)


def _panel(
    covariates: Covariates, term: Term, added: list[Term], center: bool, interval: Interval
) -> Panel:
    design, latent = covariates.design, Latent(covariates.fitted, [term, *added])
    dimensions, fixed = _dimensions(covariates, term)
    grid = build_grid(covariates, [term], dimensions, fixed)
    latent.check(grid.rows)
    level = _average(latent, term.predictor) if center else 0.0

    def piece(span: slice) -> Array:
        return latent.eta(grid.rows.take(span))[term.predictor] - level

    count, depth = len(grid.rows), 2 * len(design.predictors)
    draws = Draws(count, lambda: map(piece, latent.chunks(count, depth)))
    main, keys = design.likelihood.main_predictors, {}
    if design.likelihood.per_class and term.predictor in main and main != ("mu",):
        own = class_values(design)[main.index(term.predictor) + 1]
        keys["class"] = pd.Index([own] * len(grid.rows))
    of = design.outcome.text if term.predictor in main else term.predictor
    scale = "scale of the log hazard" if design.likelihood.kind == "time" else f"link scale of {of}"
    shifted = [each.name for each in fixed if each.values[0] != 1]
    notes = (
        f"On the {scale}{', with the intercept' * bool(added)}{', centered' * center}.",
        *["One period."] * bool(dimensions[0].period),
        *([f"Per unit of {' and '.join(shifted)}."] if shifted else grid.held()),
    )
    seen = observed(covariates, dimensions, (), "this is one term alone")
    return Panel(
        term.name,
        term.name,
        grid.dimensions,
        grid.places,
        grid.shown,
        draws,
        interval,
        notes,
        seen,
        keys,
        null=None if added else 0.0,
        isotropic=isotropic([term], grid.dimensions),
    )


def components(fitted: Fitted, intercept: bool, center: bool, interval: Interval) -> Effects:
    intercept, center = flag("intercept", intercept), flag("center", center)
    if intercept and center:
        raise Error("center=True would take the intercept out again; choose one of the two.")
    covariates, terms = Covariates(fitted), terms_of(fitted.design).values()
    intercepts = [term for term in terms if term.kind == "intercept" and intercept]
    panels = [
        _panel(
            covariates,
            term,
            [each for each in intercepts if each.predictor == term.predictor],
            center,
            interval,
        )
        for term in terms
        if term.kind not in ("offset", "series", "input") and columns_read([term])
    ]
    if not panels:
        refuse_nonlinear(fitted.design, "components()")
        raise Error("The model has no term but its intercept, offsets and any ar(); see summary().")
    return Effects(panels)
