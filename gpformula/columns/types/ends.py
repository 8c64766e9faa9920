"""Columns that hold nothing but the ends of the response's ranges."""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.columns.types.cells import Cells
from gpformula.columns.types.numeric import NumberColumn

# Rows hold finite numbers only, so this stands for infinity. Its square root marks the same, so
# that a mean over rows of which any is infinite is infinite too.
_ENDLESS = 1e200


@dataclass(frozen=True)
class EndColumn(NumberColumn):
    """Numbers that may be infinite.

    With `optional`, a blank does not drop its row. It reads as minus infinity, which no interval
    can end with, so that a row which needs the value is refused.
    """

    optional: bool = False

    def display(self, values: Array) -> Array:
        return with_infinities(super().display(values))

    def read(self, cells: Cells) -> Array:
        values = np.clip(super().read(cells), -_ENDLESS, _ENDLESS)
        return np.where(np.isnan(values), -_ENDLESS, values) if self.optional else values


def with_infinities(values: Array) -> Array:
    """The values of an `EndColumn` as they were meant."""
    return np.where(np.abs(values) > _ENDLESS**0.5, np.copysign(np.inf, values), values)
