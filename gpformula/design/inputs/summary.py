"""What training needs to know of a numeric input, in a form that adds over chunks of rows."""

from dataclasses import dataclass
from typing import Self

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import NumberColumn, Schema, TimeColumn
from gpformula.errors import DataError

MOST_DISTINCT = 101
LARGEST = 1e50
"""Past this, the squares of a product of a few columns overflow."""


ONSET = ", onset="
"""In the key of an input that has an onset, which so reads as `gp()` takes it."""


def column_of(schema: Schema, key: str) -> NumberColumn | TimeColumn | None:
    """The column that the input `key` is, unless it is computed."""
    return schema.numbers.get(key.partition(ONSET)[0].strip("`"))


def show_input(schema: Schema, key: str, values: Array) -> list[str]:
    """Values of the input `key` for a message, dates as dates."""
    column = column_of(schema, key)
    shown = column.display(values) if column else values
    texts = (f"{each:.6g}" if isinstance(each, float) else str(each)[:19] for each in shown)
    return [text.removesuffix(" 00:00:00") for text in texts]


@dataclass(frozen=True)
class Summary:
    """`distinct` stops at MOST_DISTINCT values; `scatter` is the sum of squares about the mean."""

    count: int
    low: float
    high: float
    mean: float
    scatter: float
    distinct: frozenset[float]

    @classmethod
    def of(cls, x: Array) -> Self:
        distinct = pd.unique(x[:2000])
        if len(distinct) < MOST_DISTINCT:
            distinct = pd.unique(x)
        ends = float(x.min()), float(x.max())
        few = frozenset(distinct[:MOST_DISTINCT].tolist())
        return cls(len(x), *ends, float(x.mean()), float(x.var() * len(x)), few)

    def __add__(self, other: "Summary") -> "Summary":
        count, gap = self.count + other.count, other.mean - self.mean
        return Summary(
            count,
            min(self.low, other.low),
            max(self.high, other.high),
            self.mean + gap * other.count / count,
            self.scatter + other.scatter + gap**2 * self.count * other.count / count,
            frozenset(sorted(self.distinct | other.distinct)[:MOST_DISTINCT]),
        )

    @property
    def sd(self) -> float:
        return float(np.sqrt(self.scatter / max(self.count - 1, 1)))

    @property
    def root_mean_square(self) -> float:
        return float(np.sqrt(self.scatter / self.count + self.mean**2))

    def require_variation(self, name: str, where: str, schema: Schema | None = None) -> None:
        """With `schema`, a date is shown as one."""
        if self.high - self.low <= 1e-14 * abs(self.high):
            column = column_of(schema, name) if schema else None
            value = column.display(np.array([self.low]))[0] if column else f"{self.low:g}"
            rows = "the only row" if self.count == 1 else f"all {self.count:,} rows"
            raise DataError(
                f"{name} is constant ({value} in {rows}), so {where} cannot be estimated. "
                "Remove the term, or use rows in which it varies."
            )
        if self.high - self.low < 1 / LARGEST:
            raise DataError(
                f"{name} runs from {self.low:g} to {self.high:g}, too small a range to compute "
                "with. Rescale it."
            )
