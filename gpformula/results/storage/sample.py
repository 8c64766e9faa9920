"""What a file keeps of rows that lived in a Dask DataFrame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.errors import DataError

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class SavedSample:
    """A sample of the `n` training rows.

    `drawn` has the positions in `rows` of those drawn at random; None stands for all.
    """

    rows: Rows
    n: int
    drawn: Array | None = None

    @property
    def in_memory(self) -> bool:
        return False

    @property
    def random_rows(self) -> Rows:
        return self.rows if self.drawn is None else self.rows.take(self.drawn)

    def reduce(self, function: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        raise DataError(
            f"This needs all {self.n:,} training rows. The model was fitted to a Dask DataFrame, "
            "and a saved fit does not hold its rows. Build the model again from the data."
        )
