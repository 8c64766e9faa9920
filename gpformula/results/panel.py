"""One effect: its table, and all that a plot needs to know about it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, NoReturn, Self

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.errors import Error
from gpformula.results.draws import Draws, Interval


def value_text(value: Any) -> str:
    if pd.isna(value):
        return "missing"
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
    #: Whether the model reads it only through its logarithm.
    logged: bool = False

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


class Steps(NamedTuple):
    """An estimate from the data alone, for the curve at a `place` along the later dimensions.

    With no place it stands beside every curve.
    """

    place: tuple[int, ...]
    x: Array
    y: Array


@dataclass(frozen=True, eq=False)
class Panel:
    """`places` is rows × dimensions: each row's position along each dimension.

    The first dimension is the horizontal axis, and on a `surface` the second is the vertical one.
    `predictors` are columns of the data and `keys` the table's own, such as `class`. `quantity`
    names what the `draws` are of, and `intervals` their `interval`. `null` is the value
    that means no effect, if one does. A surface is `isotropic` if the model measures distance on
    it alike along both axes.
    """

    effect: str
    quantity: str
    dimensions: tuple[Dimension, ...]
    places: Array
    predictors: Mapping[str, pd.Index]
    draws: Draws
    interval: Interval
    notes: tuple[str, ...] = ()
    observed: DataPoints = field(default_factory=DataPoints)
    keys: Mapping[str, pd.Index] = field(default_factory=dict)
    null: float | None = None
    isotropic: bool = False
    intervals: str = "intervals"
    #: The dimensions that are drawn side by side, and not by colour.
    apart: tuple[int, ...] = ()
    steps: tuple[Steps, ...] = ()

    @property
    def surface(self) -> bool:
        return len(self.dimensions) > 1 and self.dimensions[1].continuous

    @cached_property
    def summary(self) -> dict[str, Array]:
        """A curve runs along the first dimension, and a surface along the first two."""
        if not self.interval.simultaneous:
            return self.draws.summary(self.interval.prob)
        apart = np.column_stack([0 * self.places[:, 0], self.places[:, 1 + self.surface :]])
        curves = np.unique(apart, axis=0, return_inverse=True)[1].ravel()
        return self.draws.simultaneous(self.interval.prob, curves, bounded=self.null != 0)

    @property
    def caption(self) -> str:
        kind = "simultaneous bands" if self.interval.simultaneous else "intervals"
        return f"{self.interval.percent} {self.intervals.replace('intervals', kind)}"

    def changed(self, **look: Any) -> Self:
        """The same estimates, to be drawn in another way."""
        panel = replace(self, **look)
        vars(panel)["summary"] = self.summary
        return panel

    def per_class(self, classes: Dimension, key: str) -> Self:
        """With each row repeated per class, for draws that have a last axis of classes."""
        row, place = np.divmod(np.arange(len(self.places) * len(classes)), len(classes))
        return replace(
            self,
            dimensions=(*self.dimensions, classes),
            places=np.column_stack([self.places[row], place]),
            predictors={name: x[row] for name, x in self.predictors.items()},
            keys={name: x[row] for name, x in self.keys.items()} | {key: classes.shown[place]},
        )

    def table(self) -> pd.DataFrame:
        own = {"effect", *self.keys, *self.summary}
        columns = {f"`{name}`" if name in own else name: x for name, x in self.predictors.items()}
        return pd.DataFrame({"effect": self.effect, **columns, **self.keys, **self.summary})

    def __getstate__(self) -> dict[str, Any]:
        """The draws are made from the fit on demand, and so stay behind."""
        return {**vars(self), "summary": self.summary, "draws": Draws(0, _left_behind)}


def _left_behind() -> NoReturn:
    raise Error(
        "Copied or pickled effects have no draws. Call draws() first, or ask the fit again."
    )
