"""One effect: its table, and all that a plot needs to know about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np
import pandas as pd

from gpformula.arrays import Array


def value_text(value: Any) -> str:
    if isinstance(value, pd.Timestamp):
        return f"{value:%Y-%m-%d %H:%M}".removesuffix(" 00:00")
    if isinstance(value, pd.Timedelta):
        return str(value.round("s")).removesuffix(" 00:00:00").removeprefix("0 days ")
    if isinstance(value, float):
        return f"{value:.0f}" if 1e4 <= abs(value) < 1e15 else f"{value:.4g}"
    return str(value)


def abridged(names: Sequence[str], most: int = 4) -> str:
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


@dataclass(frozen=True, eq=False)
class Dimension:
    """Something that varies over a grid.

    `values` are level codes if `coded`, else numbers; `shown` has them in the data's own type.
    A `continuous` one is drawn as an axis of numbers or dates, and may span just one `period`.
    """

    name: str
    values: Array
    shown: pd.Index
    coded: bool
    continuous: bool = False
    period: float | None = None

    @classmethod
    def of_labels(cls, name: str, labels: Sequence[Any]) -> Self:
        return cls(name, np.arange(len(labels)), pd.Index(labels), coded=True)

    def __len__(self) -> int:
        return len(self.values)

    @property
    def labels(self) -> list[str]:
        texts = [value_text(each) for each in self.shown]
        return texts if len(set(texts)) == len(texts) else [str(each) for each in self.shown]


@dataclass(frozen=True, eq=False)
class DataPoints:
    """The training rows behind a panel.

    `at` has an entry per dimension that is a column: the rows' values if it is continuous, else
    their positions along it. `y` is on the panel's scale, or None for the `reason` given.
    """

    at: tuple[Any, ...] = ()
    y: Array | None = None
    censored: Array | None = None
    reason: str = ""


@dataclass(frozen=True, eq=False)
class Panel:
    """`places` is rows × dimensions: each row's position along each dimension.

    The first dimension is the horizontal axis, and on a `surface` the second is the vertical one.
    `predictors` are columns of the data and `keys` the table's own, such as `class`. `quantity`
    names what `summary` estimates; `signed` says that its zero means no effect. A surface
    is `isotropic` if the model measures distance on it alike along both axes.
    """

    effect: str
    quantity: str
    dimensions: tuple[Dimension, ...]
    places: Array
    predictors: Mapping[str, pd.Index]
    summary: Mapping[str, Array]
    prob: float
    notes: tuple[str, ...] = ()
    observed: DataPoints = field(default_factory=DataPoints)
    keys: Mapping[str, pd.Index] = field(default_factory=dict)
    signed: bool = False
    isotropic: bool = False

    @property
    def surface(self) -> bool:
        return len(self.dimensions) > 1 and self.dimensions[1].continuous

    def table(self) -> pd.DataFrame:
        own = {"effect", *self.keys, *self.summary}
        columns = {f"`{name}`" if name in own else name: x for name, x in self.predictors.items()}
        return pd.DataFrame({"effect": self.effect, **columns, **self.keys, **self.summary})
