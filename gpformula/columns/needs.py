"""What a model asks of a column."""

from dataclasses import dataclass
from enum import Enum


class Role(Enum):
    """The use that a term makes of a column."""

    NUMBER = "number"
    """A number or a time, such as the input of a GP."""
    QUANTITY = "quantity"
    """A number or a time, with booleans as 0 and 1."""
    BOUND = "bound"
    """A quantity that may be infinite."""
    INTERVAL_END = "interval end"
    """A bound that only some rows need, so that the others may lack it."""
    FACTOR = "factor"
    """A factor, whatever the column holds."""
    LINEAR = "linear"
    """A bare linear term: a number if the values read as numbers or dates, else a factor."""
    BY = "by"
    """As LINEAR, but text is a factor even if it looks like numbers."""


@dataclass(frozen=True)
class Need:
    """One use of a column. `where` is the text of the term, for messages.

    `classes` says that the column's levels are the classes of the response, and `optional` that
    a row which lacks the number can still be used.
    """

    column: str
    role: Role
    where: str
    classes: bool = False
    optional: bool = False
