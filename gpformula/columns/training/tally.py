"""Count what is missing or infinite in the training rows, and report it."""

from collections import Counter
from dataclasses import dataclass

from gpformula.columns.reading import (
    assemble,
    complete_rows,
    find_gaps,
    find_infinities,
    refuse_infinities,
)
from gpformula.columns.rows import Culprits, Rows
from gpformula.columns.schema import Schema
from gpformula.columns.spelling.forms import Form
from gpformula.columns.tables import Table
from gpformula.columns.training.resolve import Evidence
from gpformula.errors import DataError, listing, warn


@dataclass(frozen=True)
class Tally:
    """What the second pass finds. The tallies of a table's parts add up to its own."""

    total: int
    incomplete: Culprits
    gaps: Counter[str]
    infinities: dict[str, Culprits]

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(
            self.total + other.total,
            self.incomplete + other.incomplete,
            self.gaps + other.gaps,
            {name: rows + other.infinities[name] for name, rows in self.infinities.items()},
        )

    @property
    def kept(self) -> int:
        return self.total - self.incomplete.count

    def report(self, schema: Schema, evidence: Evidence, missing: str) -> None:
        """Refuse what cannot be fitted, and warn once about the rows that are dropped."""
        refuse_infinities(self.infinities)
        if not self.incomplete:
            return
        counts = []
        for name, survey in evidence.surveys.items():
            words = survey.sample({Form.ABSENT}) if name in schema.numbers else []
            written = f" (counting {listing(words, 4)})" if words else ""
            if self.gaps[name]:
                counts.append(f"{self.gaps[name]:,} in {name!r}{written}")
        by_column = ", ".join(counts)
        if not self.kept:
            raise DataError(
                f"No rows are left, since all {self.total:,} have missing values: {by_column}. "
                "Fill those values in, or leave the emptiest column out of the formula."
            )
        if missing == "raise":
            raise DataError(
                f"Values are missing in {self.incomplete}: {by_column}. "
                "Fill them in, or pass missing='drop' to leave those rows out."
            )
        warn(
            f"Dropped {self.incomplete.count:,} of {self.total:,} rows with missing values: "
            f"{by_column}. To keep such rows, impute their values and use gpf.fit_imputed()."
        )


def read_and_tally(table: Table, schema: Schema) -> tuple[Tally, Rows]:
    """The second pass over one table or partition, whose rows come with the levels they hold."""
    floats = {name: column.read(table.cells[name]) for name, column in schema.numbers.items()}
    gaps = find_gaps(table, floats, schema.factors, schema.optional)
    complete = complete_rows(table, gaps)
    tally = Tally(
        len(complete),
        Culprits.among(table.index, ~complete),
        Counter({name: int(gap.sum()) for name, gap in gaps.items()}),
        find_infinities(floats, complete, table.index),
    )
    return tally, assemble(table, floats, schema.factors, complete)
