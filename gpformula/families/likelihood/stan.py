"""A model's likelihood as Stan text."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family
from gpformula.families.likelihood.mapping import ParameterMap
from gpformula.families.response import SUPPORTS, Range, Response
from gpformula.families.stan.writer import Forms, LikelihoodWriter, Part, StanLikelihood, Variable

# What the program calls the rows whose range has a lower end only, an upper end only, or both.
_ROWS = {
    "cens": ("right_censored", "left_censored", "interval_censored"),
    "trunc": ("left_truncated", "right_truncated", "doubly_truncated"),
}


def write_likelihood(
    mapping: ParameterMap,
    additions: tuple[str, ...],
    classes: tuple[str, ...],
    response: Response,
    identifiers: Mapping[str, str],
    glm: tuple[str, str, str] | None,
) -> StanLikelihood:
    family = mapping.family
    variables = _variables(mapping, identifiers, "se" in additions)
    writer = LikelihoodWriter(variables, family.stan_functions)
    writer.column("y", response.values, whole=SUPPORTS[family.support].whole)
    for name in ("trials", "weights", "se"):
        if name in additions:
            writer.column(name, getattr(response, name), whole=name == "trials")

    link, form = family._glm or (None, "")
    if glm and link == mapping.link.name and not mapping.modelled and not additions:
        arguments = dict(zip(("glm_x", "glm_alpha", "glm_beta"), glm, strict=True))
        writer.statements.append(f"target += {writer.fill(form, extra=arguments)};")
        return writer.result(uses_glm=True)
    family._write_stan(writer, response, mapping.link, classes)
    support = SUPPORTS[family.support]
    if response.cens is not None:
        two_sided = response.upper is not None or response.truncated
        seen = response.seen(support)
        _add_ranges(writer, family, "cens", seen, ~response.observed, two_sided)
    if response.truncated:
        two_sided = response.lb is not None and response.ub is not None
        _add_ranges(writer, family, "trunc", response.kept(support), True, two_sided)
    return writer.result()


def _add_ranges(
    writer: LikelihoodWriter,
    family: Family,
    addition: str,
    within: Range,
    rows: Array | bool,
    two_sided: bool,
) -> None:
    """The log probability of each row's range: added for censoring, taken away for truncation."""
    whole, divides = SUPPORTS[family.support].whole, addition == "trunc"
    lower, upper = rows & np.isfinite(within.lower), rows & np.isfinite(within.upper)
    writer.column(f"{addition}_lower", np.where(lower, within.lower, 0), whole=whole)
    writer.column(f"{addition}_upper", np.where(upper, within.upper, 0), whole=whole)
    names = _ROWS[addition]
    above = Part(family.stan_ccdf, names[0], lower & ~upper, f"{addition}_lower", divides)
    below = Part(family.stan_cdf, names[1], upper & ~lower, f"{addition}_upper", divides)
    writer.add([above, below])
    if not two_sided:
        return
    (interior, factor), both = family._stan_interior(), lower & upper
    above, below = replace(above, forms=interior.stan_ccdf), replace(below, forms=interior.stan_cdf)
    if SUPPORTS[family.support].closed and interior is not family:
        # The other family's cdf is 0 at 0, where its log has no gradient.
        from_zero, text = both & (within.lower == 0), Forms.of(below.forms).one_row + factor
        writer.add([replace(below, forms=text, name=f"{names[2]}_from_zero", mask=from_zero)])
        both = both & ~from_zero
    writer.add_between(replace(above, name=names[2], mask=both), below, factor)


def _variables(
    mapping: ParameterMap, identifiers: Mapping[str, str], has_se: bool
) -> dict[str, Variable]:
    # A caller that offers the _glm form need not name mu.
    identifiers = {"mu": "mu", **identifiers}
    variables = {
        name: Variable(identifiers[name], link=link, ceiling=mapping.ceilings[name])
        for name, link in mapping.links.items()
    }
    for name in (*mapping.auxiliary, *mapping.thresholds):
        variables.setdefault(name, Variable(identifiers[name], per_row=False))
    if has_se:
        sigma = variables.get("sigma")
        variables["sigma"] = replace(sigma, se="se") if sigma else Variable("se")
    return variables
