"""From a non-linear formula to its map, and each parameter's start and scale."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

import numpy as np
from scipy.special import ndtri

from gpformula.columns import describe_rows
from gpformula.design.draft import Draft
from gpformula.design.inputs.quantities import learn_quantity
from gpformula.design.nonlinear.expression import ExpressionMap, Input
from gpformula.design.priors.prior import Prior, PriorBook
from gpformula.errors import AbsentColumnError, DataError, FormulaError, PriorError, suggestion
from gpformula.families import Likelihood
from gpformula.families.likelihood.mapped import MappedLikelihood
from gpformula.families.links import LINKS
from gpformula.formula import columns_of, show, tree
from gpformula.formula.printing import show_name, show_value

# What `kind=` means already.
_KINDS = ("mu", "mean", "linear", "response", "quantile")

#: By predictor, its typical value and the size of its variation, on the scale of its link.
Scaling = dict[str, tuple[float, float]]


def check_names(formula: tree.Formula, likelihood_names: tuple[str, ...], family: str) -> None:
    """Each later formula is for the expression or for the family, and not for both."""
    if (nonlinear := formula.nonlinear) is None:
        return
    used = dict(nonlinear.links)
    for name, _ in formula.others:
        if name in used and name in (*likelihood_names, *_KINDS):
            taken = f"a parameter of the {family} family" if name not in _KINDS else "a kind="
            raise FormulaError(f"{name!r} is {taken}. Rename it.{nonlinear.places[name]}")
        if name not in used and name not in likelihood_names:
            near = suggestion(name, [*columns_of(nonlinear.expression), *likelihood_names])
            raise FormulaError(
                f"The parameter {name!r} is never used: it is not in the expression, nor does the "
                f"{family} family have it. Use it, or remove its formula.{near}"
                + nonlinear.places[name]
            )


@contextmanager
def pointing_at_names(nonlinear: tree.Nonlinear | None) -> Iterator[None]:
    """A name that the table lacks may have been meant as a parameter."""
    try:
        yield
    except AbsentColumnError as error:
        if nonlinear is None or error.column not in nonlinear.columns:
            raise
        name = error.column
        raise DataError(
            f"{name!r} is neither a column nor a parameter."
            f"{suggestion(name, dict(nonlinear.links))} To make it a parameter, add the formula "
            f'"{show_name(name)} ~ 1".{nonlinear.places[name]}\n{error}'
        ) from None


def _centre_and_spread(prior: Prior, link: str) -> tuple[float, float]:
    """The median, and the sd of a normal law with the same quartiles."""
    if prior.is_constant:
        value = prior.arguments[0]
        return value, abs(value) if value and link == "identity" else 1.0
    if prior.law == "normal":
        return prior.arguments[0], prior.arguments[1]
    low, middle, high = prior.distribution.ppf([0.25, 0.5, 0.75]).tolist()
    return middle, (high - low) / (2 * float(ndtri(0.75)))


def _scaling(
    formula: tree.Formula, links: Mapping[str, str], book: PriorBook, mu: float
) -> Scaling:
    """From the intercept's prior; without one, from that of the coefficients, if there is one."""
    found, lacking = {}, {}
    for name, link in links.items():
        right = dict(formula.others)[name]
        prior = book.find([f"{name}_Intercept"]) if right.intercept else book.peek(f"{name}_b")
        if isinstance(prior, Prior):
            found[name] = _centre_and_spread(prior, link)
        elif right.intercept:
            lacking[name] = link
        else:
            found[name] = 0.0, mu if link == "identity" else 1.0
    if lacking:
        line = ", ".join(f'{show_value(f"{x}_Intercept")}: "normal(0, 1)"' for x in lacking)
        scales = [f"{link}({name})" for name, link in lacking.items() if link != "identity"]
        raise PriorError(
            "Each parameter of a non-linear formula needs a prior for its intercept, which gives "
            "it a start and a scale. Add this, with a plausible value and a generous sd for "
            f"{'each' if lacking.keys() - {*list(lacking)[:1]} else 'it'}"
            f"{', on the scale of ' + ' and '.join(scales) if scales else ''}:\n"
            f"    priors={{{line}}}"
        )
    return found


def _learn_map(draft: Draft, nonlinear: tree.Nonlinear) -> ExpressionMap:
    """Each largest part without a parameter becomes a number, or a feature of the design."""
    links, inputs, rows = dict(nonlinear.links), {}, draft.source.rows

    def learn(node: tree.Expression) -> tree.Expression:
        if not (names := columns_of(node)) or not links.keys() & names:
            part = Input(node, learn_quantity(node, draft.source).scales)
            if not names and np.isfinite(value := part.evaluate(rows)[0]):
                return tree.Number(float(value))
            draft.inputs[key := f"{part.text} in the expression"] = part
            inputs[key] = part.evaluate(rows)
            return tree.Column(key)
        if isinstance(node, tree.Apply):
            return tree.Apply(node.function, tuple(map(learn, node.arguments)))
        return node

    learned = learn(nonlinear.expression)
    singular = tuple(key for key, x in inputs.items() if not (np.isfinite(x) & (x != 0)).all())
    return ExpressionMap(learned, links, tuple(inputs), singular)


def _check_start(draft: Draft, formula: tree.Formula, scaling: Scaling) -> None:
    """Names the innermost part that is not finite in the rows where the whole is not."""
    assert formula.nonlinear is not None
    rows, rights = draft.source.rows, dict(formula.others)
    starts = {}
    for name, link in formula.nonlinear.links:
        offsets = (learn_quantity(x, draft.source).evaluate(rows) for x in rights[name].offsets)
        starts[name] = LINKS[link].inverse(sum(offsets, np.full(len(rows), scaling[name][0])))
    at_start = type(rows)(rows.numbers | starts, rows.codes, rows.levels, rows.index)
    scales = {
        k: x for part in draft.inputs.values() for k, x in getattr(part, "scales", {}).items()
    }

    def undefined(node: tree.Expression) -> np.ndarray:
        return ~np.isfinite(Input(node, scales).evaluate(at_start))

    node = formula.nonlinear.expression
    if not (bad := undefined(node)).any():
        return
    while inner := [x for x in getattr(node, "arguments", ()) if (undefined(x) & bad).any()]:
        node = inner[0]
    values = ", ".join(f"{x} = {starts[x][bad][0]:.4g}" for x in columns_of(node) if x in starts)
    cure = (
        f" at the start, where {values}. Those are the middles of the intercepts' priors: move "
        "them, or keep a parameter positive with a link, as in log(a) ~ 1."
        if values
        else ". Drop those rows, or change the expression."
    )
    raise DataError(
        f"The expression cannot be computed: {show(node)} is infinite or undefined in "
        f"{describe_rows(rows.index, undefined(node) & bad)}{cure}"
    )


def with_map(
    draft: Draft, formula: tree.Formula, likelihood: Likelihood, scaling: Scaling
) -> tuple[Likelihood, Scaling]:
    """The likelihood of any non-linear formula's parameters, and every predictor's scaling."""
    if formula.nonlinear is None:
        return likelihood, scaling
    if likelihood.main_predictors != ("mu",):
        raise FormulaError(
            f"An expression gives one predictor, and the {likelihood.family.name} family has one "
            "for each class. Use bernoulli for two classes, or cumulative for ordered ones."
        )
    map_, unit = _learn_map(draft, formula.nonlinear), scaling["mu"][1]
    scaling = scaling | _scaling(formula, map_.links, draft.book, unit)
    _check_start(draft, formula, scaling)
    return MappedLikelihood.of(likelihood, map_, unit), scaling
