"""Numeric expressions of the columns, with `scale` and `center` fixed at training."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Source, describe_rows, naming_table, tables_of
from gpformula.design.inputs.summary import LARGEST, Summary
from gpformula.design.units import Scale
from gpformula.errors import DataError
from gpformula.formula import columns_of, show
from gpformula.formula.tree import Column, Expression, Number


def _comparison(test: Callable[[Array, Array], Array]) -> Callable[[Array, Array], Array]:
    return lambda a, b: test(np.real(a), np.real(b)).astype(float)


def _where(test: Array, a: Array, b: Array) -> Array:
    return np.where(np.real(test) != 0, a, b)


def _softplus(x: Array) -> Array:
    above = np.real(x) > 0
    return np.where(above, x, 0) + np.log1p(np.exp(np.where(above, -x, x)))


# Each of these also takes complex numbers, whose tiny imaginary part carries a derivative.
FUNCTIONS: dict[str, Callable[..., Array]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "**": np.power,
    "neg": np.negative,
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "I": np.positive,
    "abs": lambda x: x * np.sign(np.real(x)),
    "logit": lambda x: np.log(x / (1 - x)),
    "log": np.log,
    "log2": np.log2,
    "log10": np.log10,
    "log1p": np.log1p,
    "exp": np.exp,
    "expm1": np.expm1,
    "sqrt": np.sqrt,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "inv_logit": lambda x: np.exp(-_softplus(-x)),
    "softplus": _softplus,
    "min": lambda a, b: _where((np.real(a) <= np.real(b)) | np.isnan(a), a, b),
    "max": lambda a, b: _where((np.real(a) >= np.real(b)) | np.isnan(a), a, b),
    "where": _where,
}


@dataclass(frozen=True)
class Quantity:
    """An expression. `scales` has the state of each `scale` or `center` in it, by its text."""

    expression: Expression
    scales: dict[str, Scale]

    factors = ()

    @property
    def text(self) -> str:
        return show(self.expression)

    @property
    def labels(self) -> tuple[str, ...]:
        return (self.text,)

    @property
    def numbers(self) -> tuple[str, ...]:
        return columns_of(self.expression)

    def unchecked(self, rows: Rows) -> Array:
        """The values, finite or not."""
        with np.errstate(all="ignore"):
            values = self._compute(self.expression, rows)
        return values if values.ndim else np.full(len(rows), values)

    def evaluate(self, rows: Rows) -> Array:
        values = self.unchecked(rows)
        if (moderate := np.abs(values) < LARGEST).all():
            return values
        if not (finite := np.isfinite(values)).all():
            raise DataError(
                f"{self.text} is infinite or undefined in {describe_rows(rows.index, ~finite)}. "
                "Drop those rows, or change the transform, as in log(x + 1)."
            )
        raise DataError(
            f"{self.text} is past {LARGEST:g} in {describe_rows(rows.index, ~moderate)}, too large "
            "to compute with. Rescale it; if that value stands for a missing one, make it NaN."
        )

    def _compute(self, node: Expression, rows: Rows) -> Array:
        if isinstance(node, Column):
            return rows.numbers[node.name]
        if isinstance(node, Number):
            return np.array(float(node.value))
        arguments = [self._compute(argument, rows) for argument in node.arguments]
        if node.function in FUNCTIONS:
            return FUNCTIONS[node.function](*arguments)
        return self.scales[show(node)].internal(arguments[0])


@dataclass(frozen=True)
class FromOnset(Quantity):
    """The quantity where it is past `onset`; and `onset` where it is not, or is missing."""

    onset: float

    def unchecked(self, rows: Rows) -> Array:
        values = super().unchecked(rows)
        missing = np.any([np.isnan(rows.numbers[name]) for name in self.numbers], axis=0)
        return np.where(missing | (values.real <= self.onset), self.onset, values)


def is_stateless(expression: Expression) -> bool:
    """Whether its value in one row is free of the other rows."""
    if isinstance(expression, Column | Number):
        return True
    return expression.function in FUNCTIONS and all(map(is_stateless, expression.arguments))


def _summarise(quantity: Quantity, rows: Rows) -> Summary:
    return Summary.of(quantity.evaluate(rows))


def summarise(quantity: Quantity, source: Source) -> Summary:
    """Of imputed tables, the first one's, over the range of all."""
    first = whole = source.reduce(partial(_summarise, quantity), Summary.__add__)
    for at, table in enumerate(tables_of(source)[1:], start=1):
        with naming_table(at):
            whole += _summarise(quantity, table.rows)
    return replace(first, low=whole.low, high=whole.high)


def learn_quantity(expression: Expression, source: Source) -> Quantity:
    scales: dict[str, Scale] = {}
    if not isinstance(expression, Column | Number):
        arguments = [learn_quantity(argument, source) for argument in expression.arguments]
        for argument in arguments:
            scales |= argument.scales
        if expression.function in ("scale", "center"):
            summary = summarise(arguments[0], source)
            if expression.function == "scale":
                summary.require_variation(arguments[0].text, show(expression))
            unit = summary.sd if expression.function == "scale" else 1.0
            scales[show(expression)] = Scale(summary.mean, unit)
    return Quantity(expression, scales)
