"""What a censoring indicator says of the rows, and the signs that it says the wrong thing."""

import re
from collections.abc import Iterator, Mapping

import numpy as np

from gpformula.arrays import Array
from gpformula.families.response import INTERVAL, LEFT, OBSERVED, RIGHT, Response

_KINDS = {RIGHT: "right-censored", LEFT: "left-censored", INTERVAL: "interval-censored"}
# Words in a column's name that say what its higher value means. "cens" is used both ways.
_EVENT = {"status", "fustat", "event", "dead", "death", "died", "deceased", "delta", "observed"}
_EVENT |= {"fail", "failed", "failure", "relapse", "relapsed", "recurrence", "churn", "churned"}
_NO_EVENT = {"censored", "alive", "survived"}
_UNCLEAR = {"cens", "censor", "censoring", "no", "non", "not", "free"}
_TIME = {"time", "futime", "day", "days", "weeks", "months", "years", "survival", "duration"}
# Fewer rows than this can form a pattern by chance.
_LEAST_ROWS = 5
_IF_RIGHT = 'If the coding is as you mean it, spell it "none", "right" and "left".'


def count_censoring(codes: Array) -> str:
    """Such as "165 events, 63 right-censored"."""
    events = np.count_nonzero(codes == OBSERVED)
    counts = ((np.count_nonzero(codes == code), kind) for code, kind in _KINDS.items())
    censored = [f"{count:,} {kind}" for count, kind in counts if count] or ["none censored"]
    return ", ".join([f"{events:,} event{'' if events == 1 else 's'}", *censored])


def doubt_of_censoring(
    response: Response, names: Mapping[str, str], columns: Mapping[str, Array], counts: bool
) -> str | None:
    """The first sign that the indicator is miscoded, with its cure.

    `columns` has the numbers from which the indicator comes, and nothing if it is in words, which
    are believed. `counts` says that the response is whole numbers, among which ties are usual.
    """
    codes = response.cens
    if codes is None:
        return None
    start = f"cens({names['cens']}) gives {count_censoring(codes)}."
    if len(columns) == 1:
        for sign in _from_names(codes, *next(iter(columns.items()))):
            return f"{start} {sign} {_IF_RIGHT}"
    if not np.isin(codes, (OBSERVED, INTERVAL)).any():
        return (
            f"{start} With no event, the data only bound {names['y']!r}, and the priors decide the "
            "rest. In cens(), 0 marks a value that was seen, and 1 one that is right-censored."
        )
    if columns:
        for sign in _from_values(codes, response.values, names["y"], counts):
            return f"{start} {sign} {_IF_RIGHT}"
    return None


def _words(name: str) -> set[str]:
    return {word.lower() for word in re.findall("[A-Z]?[a-z]+|[A-Z]+(?![a-z])", name)}


def _from_names(codes: Array, name: str, column: Array) -> Iterator[str]:
    """Signs in how the indicator follows from its one column."""
    low, high, words = column.min(), column.max(), _words(name)
    spelt = name if name.isidentifier() else f"`{name}`"
    if (codes == LEFT).any() and low >= 0 and high == 2:
        cure = f"cens(2 - {spelt})" if low >= 1 else f"a column that is 1 unless {spelt} is 2"
        yield f"That looks shifted: if {name!r} is 2 for an event, as in R, use {cure}."
    if low == high or words & _UNCLEAR or bool(words & _EVENT) == bool(words & _NO_EVENT):
        return
    event, other = (high, low) if words & _EVENT else (low, high)
    if (codes[column == event] == RIGHT).all() and (codes[column == other] == OBSERVED).all():
        cure = f"{high:g} - {spelt}" if event == high else f"{spelt} - {low:g}".removesuffix(" - 0")
        yield (
            f"That looks reversed: 1 in cens() marks a censored row. If {name!r} is {event:g} for "
            f"an event, use cens({cure})."
        )
    elif (codes[column == other] == LEFT).all() and event - other == 1 and "observed" not in words:
        yield f"That looks shifted: for right-censoring, use cens({high:g} - {spelt})."


def _from_values(codes: Array, y: Array, name: str, counts: bool) -> Iterator[str]:
    """Signs in where the censored values lie among the others."""
    seen, right, left = (y[codes == code] for code in (OBSERVED, RIGHT, LEFT))
    if len(seen) < _LEAST_ROWS:
        return
    if len(left) >= _LEAST_ROWS and left.min() >= seen.max():
        yield f"The left-censored rows hold the largest values of {name!r}: right-censoring is 1."
    if len(right) >= _LEAST_ROWS and right.max() <= seen.max() and not counts:
        # The end of a study gives many rows one time, which is the last.
        ties = np.unique(seen, return_counts=True)[1]
        others = max(ties[:-1].max(initial=0), np.count_nonzero(right == seen.max()))
        if ties[-1] >= max(_LEAST_ROWS, 3 * others):
            yield (
                f"That looks reversed: {ties[-1]:,} events share the largest value of {name!r}, as "
                "the censored rows do when a study ends. 1 in cens() marks a censored row."
            )
    if len(right) >= _LEAST_ROWS and right.max() <= seen.min():
        yield f"The right-censored rows hold the least values of {name!r}: left-censoring is -1."
    # Limits of detection are few, while times of events mostly differ.
    scattered = len(np.unique(left)) > max(2 * _LEAST_ROWS, len(left) / 10)
    if scattered and not len(right) and (len(left) > len(seen) or _words(name) & _TIME):
        yield "That looks shifted: an event is 0 and a right-censored row 1, not -1 and 0."
