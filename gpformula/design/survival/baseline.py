"""From the formula of a Cox model to its terms, the baseline hazard among them, and its nodes."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from gpformula.arrays import distinct_rows
from gpformula.columns import Need, Role, Rows, Schema, describe_rows
from gpformula.design.inputs.quantities import Quantity, is_stateless
from gpformula.design.inputs.response import Outcome
from gpformula.design.survival.quadrature import Quadrature, first_count, place_nodes
from gpformula.design.terms.registry import BUILDERS
from gpformula.errors import DataError, FormulaError, listing, warn
from gpformula.families import Response
from gpformula.families.hazards import entry_of
from gpformula.formula import columns_of, show, tree

BASELINE = "baseline hazard"


def _clock(time: tree.Expression, rows: Rows) -> tuple[str, float]:
    """The column of which the time is a multiple, and the factor."""
    if len(names := columns_of(time)) == 1 and is_stateless(time):
        column, times = rows.numbers[names[0]], Quantity(time, {}).evaluate(rows)
        unit = float(times.max() / column.max()) if column.max() > 0 else 1.0
        if np.allclose(times, unit * column, rtol=1e-12, atol=0):
            return names[0], unit
    raise FormulaError(
        f"The time of a cox model must be a column, or a multiple of one, which {show(time)} is "
        "not. Compute it as a column of the data."
    )


def _needs(term: tree.Term) -> list[Need]:
    return list(BUILDERS[type(term)].needs(term, show(term)))


def _over_time(factor: tree.Factor, column: str, schema: Schema) -> tree.Factor:
    """A factor of a kernel term that reads time.

    A number that multiplies the curve is centred, since the baseline takes what that removes. And a
    GP has a basis, since the other forms know it only at the data's own times.
    """
    if isinstance(factor, tree.By) and not isinstance(x := factor.variable, tree.AsFactor):
        levels = isinstance(x, tree.Column) and schema.is_factor(x.name, Role.BY)
        plain = not levels and column not in columns_of(x) and is_stateless(x)
        return tree.By(tree.Apply("center", (x,))) if plain else factor
    if not isinstance(factor, tree.Gp):
        return factor
    if factor.form not in ("auto", "hsgp"):
        raise FormulaError(
            f"Under the cox family a term of {column} needs a basis. Leave approx= and "
            f"neighbours= out of {show(factor)}."
        )
    return replace(
        factor, approx="hsgp", by=tuple(_over_time(x, column, schema) for x in factor.by)
    )


def _terms(
    right: tree.RightSide,
    time: tree.Expression,
    column: str,
    strata: tuple[str, ...],
    schema: Schema,
) -> Iterator[tree.Term]:
    """A smooth of time alone, by any strata, takes the place of the usual baseline."""
    given = False
    for term in right.terms:
        if isinstance(term, tree.Strata):
            continue
        needs = _needs(term)
        if own := [need for need in needs if need.column == column]:
            levels = any(schema.is_factor(column, need.role) for need in own)
            if levels or isinstance(term, tree.Ar | tree.Monotonic):
                raise FormulaError(
                    f"{show(term)} needs {column} in steps, and under the cox family it runs "
                    f"continuously. Write gp({column}, by=x) for an effect that changes with it."
                )
            smooth = isinstance(term, tree.Product | tree.Smooth)
            given |= smooth and {need.column for need in needs} == {column, *strata}
            if isinstance(term, tree.Product):
                factors = tuple(_over_time(each, column, schema) for each in term.factors)
                term = replace(term, factors=factors)
            elif isinstance(term, tree.Smooth) and term.by:
                term = replace(term, by=_over_time(term.by, column, schema))  # type: ignore[arg-type]
        yield term
    if not given:
        by = tuple(tree.By(tree.AsFactor(name)) for name in strata)
        root = tree.Apply("sqrt", (time,))
        curve = tree.Gp((root,), by, cov="matern52", approx="hsgp", center=not strata)
        yield tree.Product((curve,), BASELINE, named=True)


def _check_events(
    response: Response, outcome: Outcome, strata: tuple[str, ...], rows: Rows
) -> None:
    if not np.ptp(response.values):
        raise DataError(f'{outcome.text} is the same in every row. Use family="bernoulli".')
    stratum, first = distinct_rows((rows.codes[name] for name in strata), len(rows))
    if (empty := np.bincount(stratum, response.observed) == 0).any():
        labels = (
            ":".join(rows.levels[x][rows.codes[x][at]] for x in strata) for at in first[empty]
        )
        warn(
            f"There is no event where {':'.join(strata)} is {listing(labels)}, in "
            f"{describe_rows(rows.index, empty[stratum])}. Such a stratum says nothing of the "
            "coefficients, and its baseline hazard rests on the prior. Merge it with another."
        )


def with_baseline(
    formula: tree.Formula, outcome: Outcome, schema: Schema, rows: Rows
) -> tuple[tree.Formula, Quadrature]:
    """The formula as it is built, and the map of its rows."""
    if formula.nonlinear:
        raise FormulaError('The cox family does not take nl=True. Use family="weibull", or gp().')
    right, time, response = formula.right, formula.left.response, outcome.evaluate(rows)
    column, unit = _clock(time, rows)
    named = (x for term in right.terms if isinstance(term, tree.Strata) for x in term.columns)
    strata = tuple(dict.fromkeys(named))
    _check_events(response, outcome, strata, rows)
    terms = tuple(_terms(right, time, column, strata, schema))
    reads = [[need.column for need in _needs(term)] for term in terms]
    reads += map(list, map(columns_of, right.offsets))
    companions = dict.fromkeys(
        x for names in reads if column in names for x in names if x != column
    )
    count = first_count(response)
    nodes, origin = place_nodes(response, count), float(entry_of(response).min())
    quadrature = Quadrature(column, unit, nodes, count, origin, strata, tuple(companions))
    # The intercept is the level of the baseline, which `0 +` does not remove.
    return replace(formula, right=replace(right, intercept=True, terms=terms)), quadrature
