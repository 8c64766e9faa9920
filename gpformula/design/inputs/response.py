"""The left side of the formula, evaluated on any rows."""

from dataclasses import dataclass, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Schema, Source, describe_rows
from gpformula.columns.types.ends import with_infinities
from gpformula.design.inputs.events import Entry, Status, Time, learn_events, learn_time
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.quantities import Quantity, learn_quantity
from gpformula.errors import DataError, warn
from gpformula.families import Likelihood, Response, censoring_codes
from gpformula.families.censoring import doubt_of_censoring
from gpformula.families.response import RIGHT
from gpformula.formula.tree import Column, Expression, LeftSide

_ENDS = ("upper", "lb", "ub")
#: The arguments of the additions, which are fields of `LeftSide` and of `Response`.
ADDITIONS = ("trials", "cens", "weights", "se", *_ENDS)


@dataclass(frozen=True)
class ClassCodes:
    """A response of classes, read from a factor or computed."""

    source: Grouping | Quantity
    classes: tuple[str, ...]

    @property
    def text(self) -> str:
        return self.source.text

    @property
    def numbers(self) -> tuple[str, ...]:
        return self.source.numbers

    @property
    def factors(self) -> tuple[str, ...]:
        return self.source.factors

    def evaluate(self, rows: Rows) -> Array:
        codes = self.source.evaluate(rows)
        if isinstance(self.source, Quantity):
            values, inverse = np.unique(codes, return_inverse=True)
            known = {label: code for code, label in enumerate(self.classes)}
            codes = np.array([known.get(f"{value:.12g}", -1) for value in values])[inverse]
        if (codes < 0).any():
            raise DataError(
                f"{self.text} is not one of the fitted classes {self.classes} in "
                f"{describe_rows(rows.index, codes < 0)}."
            )
        return codes.astype(float)


@dataclass(frozen=True)
class Censoring:
    """A column of censoring codes or words."""

    text: str

    numbers = ()

    @property
    def factors(self) -> tuple[str, ...]:
        return (self.text,)

    def evaluate(self, rows: Rows) -> Array:
        return censoring_codes(rows.levels[self.text], self.text)[rows.codes[self.text]]


@dataclass(frozen=True)
class End:
    """A column of the ends of ranges, which may be infinite."""

    text: str

    factors = ()

    @property
    def numbers(self) -> tuple[str, ...]:
        return (self.text,)

    def evaluate(self, rows: Rows) -> Array:
        return with_infinities(rows.numbers[self.text])


Part = Quantity | ClassCodes | Censoring | End | Time | Status | Entry


@dataclass(frozen=True)
class Outcome:
    """`parts` has "y" and each addition in use."""

    parts: dict[str, Part]

    @property
    def text(self) -> str:
        return self.parts["y"].text

    def inputs(self, rows: Rows) -> dict[str, Array]:
        """The columns of these rows that the left side does not read."""
        own = {name for part in self.parts.values() for name in (*part.numbers, *part.factors)}
        return {name: x for name, x in (rows.codes | rows.numbers).items() if name not in own}

    def only(self, *names: str) -> "Outcome":
        """Delayed entry goes with the response: it says how a row was seen, not what it is."""
        parts = ((k, v) for k, v in self.parts.items() if "y" in names or not isinstance(v, Entry))
        return replace(self, parts={k: v for k, v in parts if k in names})

    def evaluate(self, rows: Rows) -> Response:
        arrays = {name: part.evaluate(rows) for name, part in self.parts.items()}
        return Response(**{"y": None, **arrays})  # type: ignore[arg-type]

    def checked(self, rows: Rows, likelihood: Likelihood) -> Response:
        response = self.evaluate(rows)
        likelihood.check(
            response, {name: part.text for name, part in self.parts.items()}, rows.index
        )
        return response

    def doubt(self, rows: Rows, likelihood: Likelihood) -> str | None:
        """Why the censoring of these rows looks miscoded, if it does."""
        if (part := self.parts.get("cens")) is None:
            return None
        response = self.checked(rows, likelihood)
        if isinstance(part, Status):
            none = f"By {part.text} no row has an event, so the data only bound {self.text}."
            return none if np.all(response.cens == RIGHT) else None
        columns = {name: rows.numbers[name] for name in part.numbers}
        for name in part.factors:
            if not {"none", "right", "left", "interval"} & {x.lower() for x in rows.levels[name]}:
                columns[name] = part.evaluate(rows)
        names = {name: each.text for name, each in self.parts.items()}
        return doubt_of_censoring(response, names, columns, likelihood.support.whole)


def _learn_classes(
    response: Expression, likelihood: Likelihood, schema: Schema, source: Source
) -> tuple[ClassCodes, Likelihood]:
    if isinstance(response, Column):
        column = schema.factors[response.name]
        counts = np.bincount(source.rows.codes[column.name], minlength=len(column.levels))
        likelihood = likelihood.with_classes(
            column.name,
            column.levels,
            ordered=column.ordered,
            numeric=column.numeric,
            counts=counts,
        )
        grouping = Grouping((column.name,), tuple((label,) for label in likelihood.classes))
        return ClassCodes(grouping, likelihood.classes), likelihood
    quantity = learn_quantity(response, source)
    values, counts = np.unique(quantity.evaluate(source.rows), return_counts=True)
    labels = tuple(f"{value:.12g}" for value in values)
    likelihood = likelihood.with_classes(
        quantity.text, labels, ordered=False, numeric=True, counts=counts
    )
    return ClassCodes(quantity, likelihood.classes), likelihood


def learn_outcome(
    left: LeftSide, likelihood: Likelihood, schema: Schema, source: Source
) -> tuple[Outcome, Likelihood]:
    parts: dict[str, Part] = {}
    if likelihood.discrete_classes:
        parts["y"], likelihood = _learn_classes(left.response, likelihood, schema, source)
    elif left.status is not None:
        parts |= learn_events(left, likelihood, schema, source)
    elif likelihood.kind == "time":
        parts["y"] = learn_time(left, likelihood, source)
    else:
        parts["y"] = learn_quantity(left.response, source)
    for name in ADDITIONS:
        expression = getattr(left, name)
        if name == "cens" and isinstance(expression, Column):
            parts[name] = Censoring(expression.name)
        elif name in _ENDS and isinstance(expression, Column):
            parts[name] = End(expression.name)
        elif expression is not None:
            parts[name] = learn_quantity(expression, source)
    outcome = Outcome(parts)
    if likelihood.kind == "time" and not outcome.checked(source.rows, likelihood).observed.any():
        raise DataError(
            f"By {parts['cens'].text} no row has an event, so there is no hazard to estimate. In "
            "Surv(), an event is True, 1 of 0 and 1, or 2 of 1 and 2."
        )
    if doubt := outcome.doubt(source.rows, likelihood):
        warn(doubt)
    return outcome, likelihood
