"""Formula plus data to a Design."""

import operator
from collections import Counter
from collections.abc import Iterable, Mapping
from functools import partial
from typing import Any, cast

import numpy as np

from gpformula.columns import MemorySource, Rows, Source, read_tables
from gpformula.design.design import Design, Predictor
from gpformula.design.draft import Draft, Side
from gpformula.design.fields.forms import with_asked_forms
from gpformula.design.inputs.outliers import without_outliers
from gpformula.design.inputs.quantities import Quantity, learn_quantity
from gpformula.design.inputs.response import Outcome, learn_outcome
from gpformula.design.needs import needs_of, weight_of
from gpformula.design.nonlinear.build import check_names, pointing_at_names, with_map
from gpformula.design.nonlinear.search import with_start
from gpformula.design.observed import EachRow, RowMap
from gpformula.design.priors.hypers import Space
from gpformula.design.priors.prior import PriorBook, read_prior
from gpformula.design.repeats import check_repeats
from gpformula.design.request import Request
from gpformula.design.survival.baseline import with_baseline
from gpformula.design.terms.ar import check_areas_and_series
from gpformula.design.terms.linear import add_linear_block
from gpformula.design.terms.markov import with_asked_markov
from gpformula.design.terms.registry import BUILDERS
from gpformula.design.units import Scale
from gpformula.errors import DataError, FormulaError, PriorError
from gpformula.families import Family, Likelihood, Parameter, choose_likelihood
from gpformula.families.choice import resolve_family
from gpformula.families.links import LINKS
from gpformula.formula import columns_of, show, show_formula, tree


def _moments(outcome: Outcome, likelihood: Likelihood, offsets: list[Quantity], rows: Rows) -> Any:
    offset = sum((each.evaluate(rows) for each in offsets), 0.0)
    return likelihood.summarise(outcome.checked(rows, likelihood), offset)


def _typical(
    outcome: Outcome, likelihood: Likelihood, offsets: list[Quantity], source: Source
) -> Source:
    """The rows that set the response's scale."""
    if not likelihood.family._robust:
        return source
    rows = source.rows
    outcome.checked(rows, likelihood)
    offset = sum((each.evaluate(rows) for each in offsets if likelihood.link == "identity"), 0.0)
    return MemorySource(without_outliers(outcome, rows, offset))


def _side(
    name: str, likelihood: Likelihood, scaling: tuple[float, float], right: tree.RightSide
) -> Side:
    centre, spread = scaling
    # Without an intercept the terms must carry the response's level themselves.
    scale = (
        Scale(centre, spread) if right.intercept else Scale(0.0, float(np.hypot(centre, spread)))
    )
    prefix = "" if name == "mu" else f"{name}_"
    classes = (prefix, "") if prefix and name in likelihood.main_predictors else (prefix,)
    measured = name == "mu" and not LINKS[likelihood.link].unitless
    return Side(name, prefix, classes, scale, scale.internal(centre), measured, right, likelihood)


def _add_right_side(draft: Draft, side: Side, reserved: set[str]) -> Predictor:
    right, own_intercept = side.right, side.likelihood.has_intercept or not side.main
    if not right.intercept and not own_intercept:
        raise FormulaError("The thresholds of an ordinal model are its intercepts: remove `0 +`.")
    linear = [term for term in right.terms if isinstance(term, tree.Linear)]
    intercept = right.intercept and own_intercept
    wider = max((BUILDERS[type(t)].widening(draft, side, t) for t in right.terms), default=1.0)
    add_linear_block(
        draft,
        side,
        linear,
        intercept=intercept,
        centred=right.intercept,
        reserved=reserved,
        widening=wider,
    )
    for term in right.terms:
        BUILDERS[type(term)].add(draft, side, term)
    offsets = {f"{side.prefix}offset({show(x)})": draft.quantity(x)[0] for x in right.offsets}
    return Predictor(side.predictor, side.scale, side.typical, offsets)


def _add_family_parameter(draft: Draft, parameter: Parameter) -> None:
    hyper = draft.hyper(
        parameter.name,
        [parameter.label, "Intercept"] if parameter.threshold else [parameter.label],
        read_prior(parameter.prior, parameter.label),
        parameter.unit,
        (parameter.lower, parameter.upper),
        parameter.start,
        parameter.after,
    )
    if parameter.threshold and (np.isfinite(hyper.lower) or np.isfinite(hyper.upper)):
        raise PriorError(
            f"The threshold {hyper.label} needs a prior on the whole line, such as normal or "
            f"student_t, not {hyper.prior}."
        )


def _check_names(draft: Draft) -> None:
    names = [name for block in draft.blocks for name in block.term_names]
    for kind, found in (("terms", names), ("parameters", [row.label for row in draft.priors])):
        for name, count in Counter(found).items():
            if count > 1:
                raise FormulaError(
                    f"Two {kind} are both called {name!r}. Remove one, give a gp() its own name=, "
                    "or rename the column."
                )


def _reserved(
    formula: tree.Formula, likelihood: Likelihood, parameters: Iterable[Parameter], predictor: str
) -> set[str]:
    """The labels and prior classes that a linear term of `predictor` must not be taken for."""
    classes = ["Intercept", "sd", "sdgp", "lscale"]
    if any("compsym(" in line for line in show_formula(formula)):
        classes.append("rho")
    for right in (formula.right, *dict(formula.others).values()):
        classes += (each for t in right.terms for each in BUILDERS[type(t)].prior_classes(t))
    reserved = {*classes, *(parameter.label for parameter in parameters)}
    reserved |= {f"{name}_{each}" for name in likelihood.predictors for each in classes}
    for name, right in formula.others:
        if name != predictor:
            reserved |= {name, f"{name}_b", *(f"{name}_{show(term)}" for term in right.terms)}
    return reserved


def _likelihood(formula: tree.Formula, family: str | Family, link: str | None) -> Likelihood:
    left, resolved = formula.left, resolve_family(family)
    check_names(formula, tuple(each.name for each in resolved.auxiliary), resolved.name)
    own = dict(formula.nonlinear.links if formula.nonlinear else ())
    return choose_likelihood(
        resolved,
        link,
        modelled=[name for name, _ in formula.others if name not in own],
        additions=left.additions,
        keep_sigma=left.keep_sigma,
    )


def build_design(
    formula: tree.Formula,
    data: Any,
    family: str | Family = "gaussian",
    link: str | None = None,
    priors: Mapping[str, str] | None = None,
    data2: Mapping[str, Any] | None = None,
    missing: str = "drop",
) -> tuple[Design, Source]:
    """Kernels whose `k` or `c` was left out have a token size, for the pilot to replace."""
    likelihood, book = _likelihood(formula, family, link), PriorBook(priors)
    if data2 is not None and not isinstance(data2, Mapping):
        raise DataError('data2 must be a dict from name to DataFrame, such as {"A": frame}.')
    if not columns_of(formula.left.response):
        raise FormulaError("The response must be a column, or be computed from one.")
    with pointing_at_names(formula.nonlinear):
        schema, source = read_tables(
            data, needs_of(formula, likelihood.discrete_classes), missing, weight_of(formula.left)
        )
    if not (source.in_memory or (likelihood.collapsible and not formula.nonlinear)):
        raise DataError(
            "A Dask DataFrame can be fitted only with a gaussian or lognormal response on the "
            "identity link, without cens(), trunc(), nl=True or a formula for sigma. For this "
            "model the rows must fit in memory: pass data.compute()."
        )
    outcome, likelihood = learn_outcome(formula.left, likelihood, schema, source)
    lines, row_map = show_formula(formula), cast(RowMap, EachRow())
    if likelihood.kind == "time":
        formula, row_map = with_baseline(formula, outcome, schema, source.rows)
    offsets = [learn_quantity(each, source) for each in formula.right.offsets]
    typical = _typical(outcome, likelihood, offsets, source)
    moments = typical.reduce(partial(_moments, outcome, likelihood, offsets), operator.add)
    scaling = likelihood.scaling(moments, outcome.text)
    parameters = likelihood.parameters(moments, outcome.text)

    draft = Draft(schema, source, book, data2 or {}, parameters)
    likelihood, scaling = with_map(draft, formula, likelihood, scaling)
    rights = dict(formula.others)
    for parameter in parameters:
        if parameter.threshold:
            _add_family_parameter(draft, parameter)
    predictors = []
    for name in likelihood.predictors:
        side = _side(name, likelihood, scaling[name], rights.get(name, formula.right))
        reserved = _reserved(formula, likelihood, parameters, name)
        predictors.append(_add_right_side(draft, side, reserved))
    for parameter in parameters:
        if not parameter.threshold:
            _add_family_parameter(draft, parameter)
    if not draft.priors:
        raise FormulaError("The formula leaves nothing to estimate. Add a term or the intercept.")
    _check_names(draft)
    book.check_all_used([row.label for row in draft.priors])
    mixings = (mixture for block in draft.blocks for mixture in block.mixed)
    design = Design(
        tuple(lines),
        schema,
        likelihood,
        outcome,
        tuple(predictors),
        draft.inputs,
        tuple(draft.blocks),
        Space(tuple(draft.hypers), tuple(mixings)),
        tuple(parameter.name for parameter in parameters),
        tuple(parameter.name for parameter in parameters if parameter.threshold),
        tuple(draft.priors),
        request=Request.of(lines, priors, data2, missing, bool(formula.nonlinear)),
        row_map=row_map,
    )
    check_areas_and_series(design)
    design = with_asked_markov(design, source, draft.markov)
    design = with_asked_forms(design, source, draft.forms)
    check_repeats(design, source)
    return with_start(design, source.rows), source
