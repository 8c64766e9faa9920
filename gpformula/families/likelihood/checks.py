"""The rules that a response and its additions must keep, each with its cure."""

from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.errors import DataError
from gpformula.families.response import (
    CENSORING_RULE,
    INTERVAL,
    LEFT,
    OBSERVED,
    RIGHT,
    SUPPORTS,
    Response,
    Support,
)

_ROLES = {
    "trials": "number of trials",
    "cens": "censoring indicator",
    "weights": "weight",
    "se": "standard error",
    "upper": "interval's upper end",
    "lb": "truncation's lower bound",
    "ub": "truncation's upper bound",
}
# By support, the families to turn to when the only values out of place lie on its ends.
_WITH_ENDS = {
    SUPPORTS["positive"]: "For exact zeros, use hurdle_gamma, hurdle_lognormal or tweedie.",
    SUPPORTS["unit"]: "For exact zeros and ones, use ordered_beta or zero_one_inflated_beta.",
}


class _Rule(NamedTuple):
    field: str
    broken: Array
    text: str
    cure: str = ""


def check_response(
    response: Response, family: str, support: Support, names: Mapping[str, str], index: pd.Index
) -> None:
    """Raise a DataError for the first rule that some rows break."""
    for field, broken, text, cure in _rules(response, support, names):
        if broken.any():
            first, count = int(np.argmax(broken)), int(broken.sum())
            label: Any = index[first : first + 1].tolist()[0]
            role = _ROLES.get(field, f"{family} response")
            raise DataError(
                f"The {role} {names.get(field, field)!r} {text}, but {count:,} "
                f"{'row is' if count == 1 else 'rows are'} not: for example "
                f"{getattr(response, field)[first]:.12g} in row {label!r}. {cure}".strip()
            )


def _rules(response: Response, support: Support, names: Mapping[str, str]) -> Iterator[_Rule]:
    """Each rule may rely on those before it."""
    yield from _additions(response, names)
    if response.truncated:
        yield from _bounds(response, support, names)
    if response.y is not None:
        yield from _values(response, support, names)
        if response.cens is not None:
            yield from _censoring(response, support, names)
        if response.truncated:
            yield from _within_bounds(response, support, names)


def _additions(response: Response, names: Mapping[str, str]) -> Iterator[_Rule]:
    cens, weights = response.cens, response.weights
    if response.trials is not None:
        yield from (
            _Rule("trials", *rule) for rule in SUPPORTS["count"].violations(response.trials)
        )
    if cens is not None:
        yield _Rule("cens", ~np.isin(cens, (LEFT, OBSERVED, RIGHT, INTERVAL)), CENSORING_RULE)
        if response.upper is None:
            name = names.get("cens", "c")
            cure = f"For an interval, give its upper end too: cens({name}, upper)."
            if (cens > 0).all():
                cure += f" If 2 marks an event and 1 a censored row, write cens(2 - {name})."
            yield _Rule("cens", cens == INTERVAL, "must be 0, 1 or -1", cure)
    if weights is not None:
        broken = ~(np.isfinite(weights) & (weights >= 0))
        yield _Rule("weights", broken, "must be finite and 0 or more")
    if response.se is not None:
        yield from (_Rule("se", *rule) for rule in SUPPORTS["positive"].violations(response.se))


def _bounds(response: Response, support: Support, names: Mapping[str, str]) -> Iterator[_Rule]:
    lb, ub, kept = response.lb, response.ub, response.kept(support)
    cure = "Correct the bounds in trunc(lb=, ub=)."
    if lb is not None:
        yield _Rule("lb", kept.lower == np.inf, "must leave the family some values above it", cure)
    if ub is not None:
        broken = ub < support.lower if support.whole else ub <= support.lower
        yield _Rule("ub", broken, "must leave the family some values below it", cure)
    if lb is not None and ub is not None:
        text = f"must be below the upper bound {names.get('ub', 'ub')!r}"
        yield _Rule("lb", (kept.lower >= kept.upper) | (lb > ub), text, cure)


def _values(response: Response, support: Support, names: Mapping[str, str]) -> Iterator[_Rule]:
    y = response.values
    # An interval is open below, so it may start where the support does.
    starts = (y == support.lower) & (response.cens == INTERVAL)
    if response.upper is not None:
        starts &= np.minimum(response.upper, support.upper) != np.inf
    for broken, text in support.violations(y):
        broken = broken & ~starts
        on_ends = np.isin(y[broken], (support.lower, support.upper)).all()
        yield _Rule("y", broken, text, _WITH_ENDS.get(support, "") if on_ends else "")
    if response.trials is not None:
        limit = f"the number of trials {names.get('trials', 'trials')!r}"
        yield _Rule("y", y > response.trials, f"must be at most {limit}")


def _censoring(response: Response, support: Support, names: Mapping[str, str]) -> Iterator[_Rule]:
    y, trials = response.values, response.trials
    top, limit = support.upper if trials is None else trials, f"{support.upper:g}"
    if trials is not None:
        limit = f"the number of trials {names.get('trials', 'trials')!r}"
    broken = ((response.cens == RIGHT) | (response.cens == INTERVAL)) & (y >= top)
    text = f"must be below {limit} where it is right-censored or starts an interval"
    yield _Rule("y", broken, text, "Such a row says that the value is above the response.")
    if response.upper is not None:
        upper = np.floor(response.upper) if support.whole else response.upper
        yield _Rule(
            "upper",
            (response.cens == INTERVAL) & ~(upper > y),
            f"must be above the response {names.get('y', 'y')!r} where a row is interval-censored",
            "The interval excludes its lower end. Mark a value that is known exactly as 0 or "
            '"none", and one without an upper end as 1 or "right".',
        )


def _within_bounds(
    response: Response, support: Support, names: Mapping[str, str]
) -> Iterator[_Rule]:
    y, observed, seen = response.values, response.observed, response.seen(support)
    cure = (
        "Truncation means that no value beyond the bound could have entered the data. Widen the "
        "bound or drop those rows; if such values were recorded at the bound, use cens()."
    )
    if response.lb is not None:
        text = f"must be at least its lower bound of truncation {names.get('lb', 'lb')!r}"
        yield _Rule("y", observed & (y < response.lb), text, cure)
    if response.ub is not None:
        text = f"must be at most its upper bound of truncation {names.get('ub', 'ub')!r}"
        yield _Rule("y", observed & (y > response.ub), text, cure)
    text = "must be censored to a range that overlaps the bounds of truncation"
    yield _Rule("y", ~observed & (seen.lower >= seen.upper), text, cure)
