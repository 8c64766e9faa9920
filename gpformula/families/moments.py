"""Summaries of the response that add up over chunks of rows."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array


@dataclass(frozen=True)
class Summary:
    """The weighted mean, centred sum of squares and range of one quantity."""

    weight: float = 0.0
    mean: float = 0.0
    squares: float = 0.0
    low: float = math.inf
    high: float = -math.inf

    @classmethod
    def of(cls, values: Array, weights: Array) -> "Summary":
        """Summarise rows whose weights are positive."""
        if not len(values):
            return cls()
        weight = float(weights.sum())
        mean = float(values[0] + weights @ (values - values[0]) / weight)
        squares = float(weights @ (values - mean) ** 2)
        return cls(weight, mean, squares, float(values.min()), float(values.max()))

    def __add__(self, other: "Summary") -> "Summary":
        """Chan's update, which keeps a small variance about a large mean."""
        if not (self.weight and other.weight):
            return self if self.weight else other
        weight = self.weight + other.weight
        gap, share = other.mean - self.mean, other.weight / weight
        return Summary(
            weight,
            self.mean + gap * share,
            self.squares + other.squares + gap * gap * self.weight * share,
            min(self.low, other.low),
            max(self.high, other.high),
        )

    @property
    def sd(self) -> float:
        return math.sqrt(self.squares / self.weight)


@dataclass(frozen=True)
class Moments:
    """What default priors and starting values need to know about the response."""

    rows: int
    summaries: Mapping[str, Summary]

    @classmethod
    def of(cls, quantities: Mapping[str, Array], weights: Array) -> "Moments":
        used = weights > 0
        weights = weights[used]
        summaries = {
            name: Summary.of(np.asarray(values[used], dtype=float), weights)
            for name, values in quantities.items()
        }
        return cls(len(weights), summaries)

    def __getitem__(self, name: str) -> Summary:
        return self.summaries[name]

    def __add__(self, other: "Moments") -> "Moments":
        return Moments(
            self.rows + other.rows, {name: self[name] + other[name] for name in self.summaries}
        )
