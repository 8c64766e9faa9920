"""What is tested for structure, and the outcome of one test."""

from dataclasses import dataclass
from typing import NamedTuple

from gpformula.arrays import Array
from gpformula.kernels import Mask, Multiplier


@dataclass(frozen=True)
class Finding:
    """`share` of the residuals' variance, and the chance `p` of as much if they are independent.

    A cycle has a `period`, known to within `tolerance` of itself, and `repeats` within the data.
    `tied` says that the evidence comes mostly from rows whose inputs are equal, and `adjacent` that
    it is of each row's two nearest neighbours alone.
    """

    share: float
    p: float
    period: float | None = None
    tolerance: float = 0.0
    repeats: float = 0.0
    tied: bool = False
    adjacent: bool = False


@dataclass(frozen=True)
class View:
    """One predictor's residuals, times some multipliers, along inputs and within levels."""

    predictor: str
    inputs: tuple[str, ...]
    levels: tuple[str, ...]
    multipliers: tuple[Mask | Multiplier, ...]


class Residuals(NamedTuple):
    """Per row of a view: its inputs, its level from 0, its residual, and that one's variance."""

    inputs: Array
    levels: Array
    values: Array
    variance: Array
