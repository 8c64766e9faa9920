"""What a fit was asked to predict, and whether two fits were asked the same."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import DataError, Error
from gpformula.families.response import INTERVAL
from gpformula.results.fitted import Fitted


def rows_to_score(fitted: Fitted, method: str) -> Rows:
    if fitted.posterior.settings.prior_only:
        raise Error(f"{method}() needs a fit to the data, and this one has prior_only=True.")
    if not fitted.source.in_memory:
        raise DataError(
            f"{method}() needs the training rows, and this model was fitted to a Dask DataFrame, "
            "whose rows it does not hold. Fit to data.compute(), or score rows that you kept "
            "aside with fit.log_likelihood(new)."
        )
    return fitted.source.rows


def _class_values(classes: tuple[str, ...]) -> Array:
    """Numbers where the labels are such, so that classes can be held against counts."""
    try:
        return np.array([float({"False": "0", "True": "1"}.get(x, x)) for x in classes])
    except ValueError:
        return np.array(classes, dtype=object)


def _same(a: Array, b: Array) -> bool:
    if "O" in (a.dtype.kind, b.dtype.kind):
        return np.array_equal(a, b)
    return np.allclose(a, b, rtol=1e-12, atol=0)


@dataclass(frozen=True, eq=False)
class Observed:
    """`y` holds a class as its label, since two families may number the classes differently."""

    index: pd.Index
    text: str
    has_density: Array
    y: Array
    trials: Array | None
    cens: Array
    upper: Array
    weights: Array
    #: With the rows of weight 0: the index of all rows, and which of them count.
    among: tuple[pd.Index, Array] | None = None

    @classmethod
    def of(cls, fitted: Fitted, rows: Rows) -> Self:
        design, aside = fitted.design, fitted.weightless
        response, likelihood = design.outcome.evaluate(rows), design.likelihood
        y = response.values
        return cls(
            rows.index,
            design.outcome.text,
            likelihood.support.has_density(y) & response.observed,
            _class_values(likelihood.classes)[y.astype(int)] if likelihood.classes else y,
            response.trials,
            np.broadcast_to(0.0, y.shape) if response.cens is None else response.cens,
            np.where(response.cens == INTERVAL, y if response.upper is None else response.upper, 0),
            np.broadcast_to(1.0, y.shape) if response.weights is None else response.weights,
            (aside.among(rows).index, ~aside.mask) if aside else None,
        )

    def series(self, values: Array, name: str) -> pd.Series:
        """A value for each row that counts, with 0 in the place of each that has weight 0."""
        index, counted = self.among or (self.index, slice(None))
        whole = np.zeros(len(index))
        whole[counted] = values
        return pd.Series(whole, index, name=name)

    def difference(self, other: "Observed") -> str | None:
        """Why the two scores cannot be compared, as the end of a sentence; None if they can."""
        if len(self.index) != len(other.index):
            return (
                f"they were fitted to different rows, {len(self.index):,} and "
                f"{len(other.index):,}. Rows that lack a value or have weight 0 are dropped model "
                "by model, so drop them from the data first."
            )
        if not self.index.equals(other.index) and any(
            str(a) != str(b) for a, b in zip(self.index, other.index, strict=True)
        ):
            return (
                "they were fitted to different rows, or to rows in another order: the indexes "
                "differ. Fit both to one table."
            )
        if not _same(self.y, other.y):
            if self.text == other.text:
                return f"their responses, both called {self.text}, have different values."
            return (
                f"they have different responses, {self.text} and {other.text}. To try a log "
                'scale, keep the response and use family="lognormal".'
            )
        if _same(self.cens, other.cens) and (self.has_density != other.has_density).any():
            return (
                "one family gives the response a density and the other a probability, which "
                "are not in the same units."
            )
        pairs = {
            "numbers of trials": (self.trials, other.trials),
            "censoring": (self.cens, other.cens),
            "intervals": (self.upper, other.upper),
            "weights": (self.weights, other.weights),
        }
        for name, (a, b) in pairs.items():
            if a is not None and b is not None and not _same(a, b):
                return f"their responses have different {name}."
        return None
