"""The arguments for fitting a model again, with some of them changed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from typing import Any

import pandas as pd

from gpformula.columns import Imputations, tables_of
from gpformula.design import Design
from gpformula.design.needs import needs_of
from gpformula.design.priors.prior import Inherited
from gpformula.design.request import Request
from gpformula.errors import DataError, Error, listing, suggestion
from gpformula.families import Likelihood
from gpformula.families.choice import resolve_family
from gpformula.formula import parse
from gpformula.formula.editing import edit_formula
from gpformula.results.fitted import Fitted
from gpformula.results.table_in_use import TableInUse

_MODEL_ARGUMENTS = ("family", "link", "priors", "data2", "missing", "nl")


def held_rows(fitted: Fitted) -> pd.DataFrame:
    """The training rows, in types that are read as the original ones were."""
    schema, rows = fitted.design.schema, fitted.source.rows
    columns = {name: each.display(rows.numbers[name]) for name, each in schema.numbers.items()}
    for name, factor in schema.factors.items():
        if name not in columns or factor.kind in ("text", "boolean"):
            levels, codes = pd.Index(factor.display(factor.levels)), rows.codes[name]
            # Numbers in C(g) or (1 | g) may yet be wanted as numbers.
            as_they_were = name in columns or (
                factor.kind != "text"
                and not factor.ordered
                and levels.is_monotonic_increasing
                and set(schema.factor_roles.get(name, ())) <= {"factor"}
            )
            columns[name] = (
                levels[codes]
                if as_they_were
                else pd.Categorical.from_codes(codes, levels, factor.ordered)
            )
            if set(factor.declared) > set(factor.levels):
                columns[name] = pd.Categorical(columns[name], factor.display(factor.declared))
    return pd.DataFrame(columns, index=rows.index)


def _old_data(fitted: Fitted, table: TableInUse, formula: Sequence[str], nl: bool) -> Any:
    if (sources := tables_of(fitted.source))[1:]:
        pairs = zip(sources, table.imputed or [TableInUse()] * len(sources), strict=True)
        own = (_old_data(replace(fitted, source=rows), each, formula, nl) for rows, each in pairs)
        return Imputations(tuple(own))
    if (data := table.unchanged(fitted)) is not None:
        return data
    if not fitted.source.in_memory:
        raise DataError(
            "This fit was made from a Dask DataFrame, whose rows it does not hold. Pass data=."
        )
    data = held_rows(fitted)
    wanted = dict.fromkeys(need.column for need in needs_of(parse(formula, nl), False))
    if absent := [name for name in wanted if name not in data]:
        raise DataError(
            f"The new formula reads {listing(absent)}, which this fit does not hold. It was "
            f"loaded, or its table has changed since, and it keeps only {listing(data, 30)}."
            f"{suggestion(absent[0], data)} Pass the table as data=."
        )
    return data


def _request(design: Design) -> Request:
    """A fit saved in format 1 has no record of it, but lists the user's priors by label."""
    if design.request:
        return design.request
    priors = {row.label: row.text for row in design.priors if row.from_user}
    for label, text in list(priors.items()):
        if ridge := re.fullmatch(r"normal\(0, (sd\[(.*b)\])\)", text):
            del priors[label]
            if ridge[1] in priors:
                priors[ridge[2]] = f"ridge({priors.pop(ridge[1])})"
    return Request(priors, {}, "drop")


def _merged(name: str, old: Mapping[str, Any], changes: Mapping[str, Any]) -> dict[str, Any]:
    new = changes.get(name)
    if new is not None and not isinstance(new, Mapping):
        raise Error(f"{name} must be a dict, whose entries are added to the fit's, not {new!r}.")
    return {key: value for key, value in {**old, **(new or {})}.items() if value is not None}


def _family(old: Likelihood, changes: Mapping[str, Any]) -> dict[str, Any]:
    """Another family brings its own link."""
    family = resolve_family(changes.get("family", old.family))
    return {
        "family": family,
        "link": changes.get("link", old.link if family == old.family else None),
    }


def updated_arguments(
    fitted: Fitted,
    table: TableInUse,
    formula: str | Sequence[str] | None,
    data: Any,
    changes: Mapping[str, Any],
) -> tuple[dict[str, Any], dict[str, Any]]:
    """Those of `Model`, and those of `Model.sample`."""
    design, sampling = fitted.design, asdict(fitted.posterior.asked)
    known = [*_MODEL_ARGUMENTS, *sampling]
    for name in changes.keys() - known:
        near = suggestion("data" if name == "newdata" else name, ["formula", "data", *known])
        raise Error(f"update() has no argument {name!r}.{near} See Model and Model.sample.")
    model, request = _family(design.likelihood, changes), _request(design)
    parameters = [each.name for each in model["family"].auxiliary]
    old, nl = parse(design.formula, request.nl), changes.get("nl", request.nl)
    lines = edit_formula(old, ". ~ ." if formula is None else formula, parameters)
    if tables_of(fitted.source)[1:] and isinstance(data, list | tuple) and data:
        data = Imputations(tuple(data)) if data[1:] else data[0]
    inherited = {key: Inherited(text) for key, text in request.priors.items()}
    model |= {
        "formula": lines,
        "data": _old_data(fitted, table, lines, nl) if data is None else data,
        "priors": _merged("priors", inherited, changes),
        "data2": _merged("data2", request.data2, changes),
        "missing": changes.get("missing", request.missing),
        "nl": nl,
    }
    return model, {name: changes.get(name, value) for name, value in sampling.items()}
