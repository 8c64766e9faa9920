"""How the values of a column are written, and what follows for marks, order and zone."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, field

from gpformula.columns.spelling.forms import COMMAS, POINTS, Form
from gpformula.errors import DataError

EXAMPLES = 25


@dataclass(frozen=True)
class Survey:
    """The number of rows of each form, with the first distinct values of each.

    `binary` says that every value is 0 or 1. The surveys of a column's parts add up to its own.
    """

    name: str
    counts: Counter[Form] = field(default_factory=Counter)
    examples: dict[Form, tuple[str, ...]] = field(default_factory=dict)
    zones: frozenset[str | None] = frozenset()
    binary: bool = True

    def __add__(self, other: "Survey") -> "Survey":
        examples = {
            form: tuple(dict.fromkeys(self.examples.get(form, ()) + other.examples.get(form, ())))
            for form in self.examples | other.examples
        }
        return Survey(
            self.name,
            self.counts + other.counts,
            {form: values[:EXAMPLES] for form, values in examples.items()},
            self.zones | other.zones,
            self.binary and other.binary,
        )

    def count(self, forms: Iterable[Form]) -> int:
        return sum(self.counts[form] for form in forms)

    def sample(self, forms: Iterable[Form]) -> list[str]:
        return [value for form in sorted(forms) for value in self.examples.get(form, ())]

    def decimal_mark(self, trained: str | None = None) -> str | None:
        """The decimal mark, or None if no value depends on one that is not a point."""
        points, commas = self.count(POINTS), self.count(COMMAS)
        unclear_points, unclear_commas = (
            self.counts[Form.POINT_UNCLEAR],
            self.counts[Form.COMMA_UNCLEAR],
        )
        if trained and not (commas if trained == "." else points):
            return trained
        if trained and (unclear_commas or (trained == "," and unclear_points)):
            raise self.unclear_number(Form.COMMA_UNCLEAR if unclear_commas else Form.POINT_UNCLEAR)
        if points and not commas:
            self._check_thousands(
                Form.COMMA_UNCLEAR,
                Form.POINT_GROUPED,
                Form.POINT,
                {Form.POINT_THREE, Form.POINT_UNCLEAR},
            )
            return "."
        if commas and not points and not trained:
            self._check_thousands(
                Form.POINT_UNCLEAR,
                Form.COMMA_GROUPED,
                Form.COMMA,
                {Form.COMMA_THREE, Form.COMMA_UNCLEAR},
            )
            return ","
        if unclear_commas:
            raise self.unclear_number(Form.COMMA_UNCLEAR)
        if unclear_points and commas and (commas >= points or self.counts[Form.COMMA_GROUPED]):
            raise self.unclear_number(Form.POINT_UNCLEAR)
        return None

    def _check_thousands(self, unclear: Form, grouped: Form, clear: Form, three: set[Form]) -> None:
        """Refuse "1,234" as thousands where it could as well be a slip for "1.234"."""
        if not self.counts[unclear] or self.counts[grouped]:
            return
        if self.count(three) or self.counts[clear] < self.counts[unclear]:
            raise self.unclear_number(unclear)

    def unclear_number(self, form: Form) -> DataError:
        value = self.examples[form][0]
        mark = "," if form is Form.COMMA_UNCLEAR else "."
        return DataError(
            f"Column {self.name!r} holds {value!r}, which could be "
            f"{value.strip().replace(mark, '')} or {value.strip().replace(mark, '.')}, and its "
            "other values do not settle which. Convert it to numbers, for example with "
            "read_csv(..., thousands=',') or read_csv(..., decimal=',', thousands='.')."
        )

    def day_first(self, trained: bool | None = None) -> bool | None:
        """Whether days come before months, or None if no value shows it or depends on it."""
        days, months = self.sample({Form.DAY_FIRST}), self.sample({Form.MONTH_FIRST})
        unclear = self.sample({Form.DATE_UNCLEAR})
        cure = (
            f"Convert it with pandas.to_datetime(data[{self.name!r}], format='%d/%m/%Y') "
            "or format='%m/%d/%Y', or write dates as in 2024-01-31."
        )
        if days and months:
            raise DataError(
                f"Column {self.name!r} puts the day first in {days[0]!r} but the month first in "
                f"{months[0]!r}. Write all its dates one way, best as in 2024-01-31."
            )
        if trained is not None:
            if contrary := months if trained else days:
                raise DataError(
                    f"Column {self.name!r} had the {'day' if trained else 'month'} first in "
                    f"training, which does not fit {contrary[0]!r}. {cure}"
                )
            return trained
        if not (days or months):
            if unclear:
                raise DataError(
                    f"Column {self.name!r} holds dates such as {unclear[0]!r}, and none shows "
                    f"whether the day or the month comes first. {cure}"
                )
            return None
        if self.counts[Form.SWAPPABLE] and not self.counts[Form.DATE] and not unclear:
            raise DataError(
                f"Column {self.name!r} mixes dates with text such as {(days or months)[0]!r}. A "
                "spreadsheet leaves that behind when it swaps day and month wherever it can. "
                "Check the dates against their source, and store them all one way."
            )
        return bool(days)

    def zone(self) -> str | None:
        """The time zone in which to show the dates: their own, or UTC if they have several."""
        return common_zone(self.name, self.zones)


def common_zone(name: str, zones: frozenset[str | None]) -> str | None:
    if len(zones) <= 1:
        return next(iter(zones), None)
    if None in zones:
        raise DataError(
            f"Column {name!r} mixes times in a zone ({min(filter(None, zones))}) with times in "
            "none, so their order is not known. Give every value a zone, or none."
        )
    return "UTC"
