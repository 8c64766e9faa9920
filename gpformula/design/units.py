"""The map between the data's units, which users see, and the internal ones of order one."""

from dataclasses import dataclass
from typing import TypeVar

from gpformula.arrays import Array

T = TypeVar("T", float, Array)


@dataclass(frozen=True)
class Scale:
    """data = shift + unit × internal."""

    shift: float = 0.0
    unit: float = 1.0

    def internal(self, value: T) -> T:
        return (value - self.shift) / self.unit

    def data(self, value: T) -> T:
        return self.shift + self.unit * value
