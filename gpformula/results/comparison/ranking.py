"""Models ranked by their cross-validated scores."""

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from gpformula.errors import DataError, Error, ModelWarning, warn
from gpformula.results.comparison.scores import CrossValidation, standard_error


def _difference(a: CrossValidation, b: CrossValidation) -> str | None:
    if type(a) is not type(b):
        return "one is a backtest and the other is not. Pass backtest() results for both."
    if type(a) is not CrossValidation and not a._observed.index.equals(b._observed.index):
        return "they forecast different rows. Give backtest() the same data and arguments for both."
    if reason := a._observed.difference(b._observed):
        return reason
    if a._folds is None and b._folds is None:
        return None
    if a._folds is None or b._folds is None:
        return (
            "one is scored by loo() and the other by kfold(), which fits to fewer rows. "
            "Pass kfold() results for both."
        )
    if not np.array_equal(a._folds, b._folds):
        return (
            f"they have different folds ({a._method}; {b._method}). "
            "Give kfold() the same arguments for both."
        )
    return None


def _quietly(score: Callable[[Any], Any], name: str, fit: Any) -> tuple[Any, list[str]]:
    """The score and the text of its ModelWarnings. An error names the model."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", ModelWarning)
        try:
            scored = score(fit)
        except Error as error:
            error.args = (f"{error} This is the model {name!r}.",)
            raise
    for each in caught:
        if each.category is not ModelWarning:
            warnings.warn_explicit(each.message, each.category, each.filename, each.lineno)
    return scored, [str(each.message) for each in caught if each.category is ModelWarning]


def compare(fits: Mapping[str, Any], score: Callable[[Any], Any]) -> pd.DataFrame:
    """`score` turns a fit into its CrossValidation, and returns anything else as it is."""
    if not isinstance(fits, Mapping):
        raise Error(
            'compare() takes a dict from names to fits, as in compare({"a": fit_a, "b": fit_b}), '
            f"not a {type(fits).__name__}."
        )
    if len(fits) < 2:
        raise Error(f"compare() needs at least two fits, and was given {len(fits)}.")
    scores: dict[str, CrossValidation] = {}
    said: dict[str, list[str]] = {}
    for name, fit in fits.items():
        scored, said[name] = _quietly(score, name, fit)
        if not isinstance(scored, CrossValidation):
            raise Error(
                f"compare() takes fits, or results of loo(), kfold() or backtest(), but "
                f"{name!r} is a {type(fit).__name__}."
            )
        for earlier, other in scores.items():
            if reason := _difference(other, scored):
                raise DataError(f"{earlier!r} and {name!r} cannot be compared: {reason}")
        scores[name] = scored
        said[name] = list(dict.fromkeys([*said[name], *scored._doubts]))
        for message in said[name]:
            # The name comes last, since a filter of warnings matches their start.
            warn(f"{message} This is the model {name!r}.")
    ranked = sorted(scores, key=lambda name: -scores[name].elpd)
    best = scores[ranked[0]]
    with np.errstate(invalid="ignore"):
        table = [
            (x.elpd, x.se, x.elpd - best.elpd, standard_error(x._pointwise - best._pointwise))
            for x in map(scores.__getitem__, ranked)
        ]
    index = pd.Index(ranked, name="model", tupleize_cols=False)
    found = pd.DataFrame(table, index, ["elpd", "se", "elpd_diff", "se_diff"])
    return found.assign(warnings=[len(said[name]) for name in ranked])
