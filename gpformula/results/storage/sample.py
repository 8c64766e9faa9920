"""What a file keeps of rows that lived in a Dask DataFrame."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

from gpformula.columns import Rows
from gpformula.errors import DataError

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class SavedSample:
    """A sample of the `n` training rows."""

    rows: Rows
    n: int

    @property
    def in_memory(self) -> bool:
        return False

    def reduce(self, function: Callable[[Rows], T], combine: Callable[[T, T], T]) -> T:
        raise DataError(
            f"This needs all {self.n:,} training rows. The model was fitted to a Dask DataFrame, "
            "and a saved fit does not hold its rows. Build the model again from the data."
        )
