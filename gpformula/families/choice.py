"""From what a user wrote to a Likelihood, or to the reason why there is none."""

import re
from collections.abc import Collection, Iterator, Sequence

from gpformula.errors import FormulaError, listing, suggestion
from gpformula.families.base import Family
from gpformula.families.hazards import Cox, HazardLikelihood
from gpformula.families.likelihood.likelihood import Likelihood
from gpformula.families.links import LINKS
from gpformula.families.parameters import Auxiliary
from gpformula.families.registry import FAMILIES, NAMED
from gpformula.families.response import SUPPORTS

_ADDITIONS = ("trials", "cens", "trunc", "weights", "se")
# The additions that need the distribution function, so that a family with one has the other.
_RANGES = {"cens", "trunc"}
# What other packages call these families, where the spelling is no guide.
_KNOWN_AS = {
    "normal": "gaussian",
    "t": "student",
    "logistic": "bernoulli",
    "binary": "bernoulli",
    "nb": "negbinomial",
    "zip": "zero_inflated_poisson",
    "zinb": "zero_inflated_negbinomial",
    "zoib": "zero_one_inflated_beta",
    "ordbeta": "ordered_beta",
    "quantile": "asym_laplace",
    "asymmetriclaplace": "asym_laplace",
    "sn": "skew_normal",
    **dict.fromkeys(["shash", "shasho"], "sinh_arcsinh"),
    **dict.fromkeys(["lms", "bccg", "bccgo"], "box_cox_normal"),
    **dict.fromkeys(["bct", "bcto"], "box_cox_t"),
    "coxph": "cox",
    "cox.ph": "cox",
    "tw": "tweedie",
    "ordinal": "cumulative",
    "multinomial": "categorical",
}
# A user's family could have these names before they were built in, and still can.
_ADDED_LATER = {"skew_normal", "sinh_arcsinh", "box_cox_normal", "box_cox_t"}
# Names that the generated program or the results already use.
_RESERVED = {
    *(
        "mu",
        "y",
        "i",
        "observed",
        "N",
        "M",
        "X",
        "s",
        "w",
        "e",
        "z",
        "trials",
        "cens",
        "weights",
        "se",
    ),
    *("Intercept", "b", "sd", "sdgp", "lscale", "mean", "linear", "response"),
}


def choose_likelihood(
    family: str | Family | type[Family],
    link: str | None,
    *,
    modelled: Sequence[str],
    additions: Collection[str],
    keep_sigma: bool,
) -> Likelihood:
    """The likelihood for a family, a link, the later formulas' left sides and the additions."""
    family = resolve_family(family)
    link = family.links[0] if link is None else link
    if link not in family.links:
        raise FormulaError(
            f"The {family.name} family has no link {link!r}, only {listing(family.links)}."
            + suggestion(str(link), family.links)
        )
    _check_additions(family, additions)
    _check_modelled(family, modelled)
    if "se" in additions and not keep_sigma and "sigma" in modelled:
        raise FormulaError(
            "se() fixes sigma at 0, so sigma cannot have a formula. "
            "Write se(..., sigma=True) to keep it."
        )
    in_order = tuple(name for name in _ADDITIONS if name in additions)
    kind = HazardLikelihood if isinstance(family, Cox) else Likelihood
    return kind(family, link, tuple(modelled), in_order, keep_sigma)


def resolve_family(family: object) -> Family:
    if isinstance(family, str):
        if family in NAMED:
            return NAMED[family]
        raise FormulaError(
            f"There is no family {family!r}."
            f"{suggestion(_KNOWN_AS.get(family.casefold(), family), NAMED)} "
            f"The families are {', '.join(NAMED)}."
        )
    if isinstance(family, type) and issubclass(family, Family):
        family = family()
    if not isinstance(family, Family):
        raise FormulaError(
            f'family must be a name such as "poisson" or a gpformula.Family, not {family!r}.'
        )
    if family not in NAMED.values() and (problem := next(_problems(family), None)):
        raise FormulaError(f"The family {type(family).__name__} {problem}.")
    return family


def _check_additions(family: Family, additions: Collection[str]) -> None:
    offered = {*family.additions, *(_RANGES if _RANGES & set(family.additions) else ())}
    for addition in additions:
        if addition not in offered:
            if addition in _RANGES and family.name not in FAMILIES:
                raise FormulaError(
                    f"{addition}() needs the distribution function of the {family.name} family. "
                    f'Define log_cdf, log_ccdf, stan_cdf and stan_ccdf, and add "{addition}" to '
                    "its additions."
                )
            others = [name for name, other in FAMILIES.items() if addition in other.additions]
            raise FormulaError(
                f"{addition}() does not apply to the {family.name} family. "
                f"It applies to {', '.join(others)}."
            )
    if "trials" in family.additions and "trials" not in additions:
        raise FormulaError(
            f"The {family.name} family needs the number of trials, as in y | trials(n) ~ x. "
            "For a response of 0 and 1, use bernoulli."
        )


def _check_modelled(family: Family, modelled: Sequence[str]) -> None:
    offered = [each.name for each in family.auxiliary]
    for position, name in enumerate(modelled):
        if name in modelled[:position]:
            raise FormulaError(f"There are two formulas for {name!r}.")
        if name in offered:
            continue
        if name == "mu" or (family._per_class and name.startswith("mu")):
            raise FormulaError(
                f"{name!r} cannot have a formula of its own: the first formula models "
                f"{'every class' if family._per_class else 'it'}."
            )
        others = f"A later formula can model {listing(offered)}" if offered else "It has only mu"
        raise FormulaError(
            f"The {family.name} family has no parameter {name!r}. {others}."
            + suggestion(name, offered)
        )


def _problems(family: Family) -> Iterator[str]:
    """What is wrong with a user's family. Later checks rely on the earlier ones."""
    if not (isinstance(family.name, str) and family.name):
        yield "needs a name"
    if family.name in FAMILIES.keys() - _ADDED_LATER:
        yield f"needs another name: {family.name!r} is built in"
    if family.support not in SUPPORTS:
        yield f"has the support {family.support!r}, which is not one of {listing(SUPPORTS)}"
    for attribute, offered in (("links", LINKS), ("additions", _ADDITIONS)):
        chosen = getattr(family, attribute)
        if not isinstance(chosen, tuple | list) or not set(chosen) <= set(offered):
            yield f"needs {attribute} to be a tuple from {listing(offered, 20)}, not {chosen!r}"
    if not family.links:
        yield "needs a link"

    needed = ["stan_density", "log_density", "sample"]
    if _RANGES & set(family.additions):
        needed += ["stan_cdf", "stan_ccdf", "log_cdf", "log_ccdf"]
    for member in needed:
        if not family._defines(member):
            yield f"must define {member}"

    if not isinstance(family.auxiliary, tuple | list) or not all(
        isinstance(each, Auxiliary) for each in family.auxiliary
    ):
        yield "needs auxiliary to be a tuple of Family.Auxiliary"
    names = [each.name for each in family.auxiliary]
    for each in family.auxiliary:
        if not re.fullmatch("[A-Za-z][A-Za-z0-9]*", each.name):
            yield f"cannot call a parameter {each.name!r}: use letters and digits"
        if each.name in _RESERVED or names.count(each.name) > 1:
            yield f"cannot call a parameter {each.name!r}: that name is taken"
        if each.link not in LINKS:
            yield f"gives {each.name!r} the unknown link {each.link!r}"
        if not each._bounds[0] < each._start < each._bounds[1]:
            yield f"needs {each.name!r} to start strictly between its bounds"
    if "se" in family.additions and "sigma" not in names:
        yield "offers se, which needs a parameter called sigma"
    if "trials" in family.additions and family.support != "count":
        yield 'offers trials, which need the support "count"'
