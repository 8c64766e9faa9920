"""The derivative and the Stan text of each operation that an expression can hold."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from gpformula.arrays import Array
from gpformula.formula.vocabulary import COMPARISONS


class Operation(NamedTuple):
    """`slopes` has, for each argument, the derivative from the result and all the arguments.

    It is None where that is zero. `stan` serves reals and vectors alike, unless `by_row`.
    """

    stan: str
    slopes: tuple[Callable[..., Array | float] | None, ...]
    by_row: bool = False


def _unary(slope: Callable[[Array, Array], Array | float], stan: str) -> Operation:
    return Operation(stan + "({0})", (slope,))


OPERATIONS: dict[str, Operation] = {
    "+": Operation("({0} + {1})", (lambda y, a, b: 1.0, lambda y, a, b: 1.0)),
    "-": Operation("({0} - {1})", (lambda y, a, b: 1.0, lambda y, a, b: -1.0)),
    "*": Operation("({0} .* {1})", (lambda y, a, b: b, lambda y, a, b: a)),
    "/": Operation("({0} ./ {1})", (lambda y, a, b: 1 / b, lambda y, a, b: -y / b)),
    "**": Operation(
        "pow({0}, {1})", (lambda y, a, b: b * a ** (b - 1), lambda y, a, b: y * np.log(a))
    ),
    "neg": Operation("(-{0})", (lambda y, x: -1.0,)),
    "I": Operation("{0}", (lambda y, x: 1.0,)),
    "abs": _unary(lambda y, x: np.sign(x), "abs"),
    "logit": _unary(lambda y, x: 1 / (x * (1 - x)), "logit"),
    "inv_logit": _unary(lambda y, x: y * expit(-x), "inv_logit"),
    "softplus": _unary(lambda y, x: expit(x), "log1p_exp"),
    "log": _unary(lambda y, x: 1 / x, "log"),
    "log2": _unary(lambda y, x: 1 / (x * np.log(2)), "log2"),
    "log10": _unary(lambda y, x: 1 / (x * np.log(10)), "log10"),
    "log1p": _unary(lambda y, x: 1 / (1 + x), "log1p"),
    "exp": _unary(lambda y, x: y, "exp"),
    "expm1": _unary(lambda y, x: y + 1, "expm1"),
    "sqrt": _unary(lambda y, x: 0.5 / y, "sqrt"),
    "sin": _unary(lambda y, x: np.cos(x), "sin"),
    "cos": _unary(lambda y, x: -np.sin(x), "cos"),
    "tan": _unary(lambda y, x: 1 + y**2, "tan"),
    "tanh": _unary(lambda y, x: 1 - y**2, "tanh"),
    "min": Operation("fmin({0}, {1})", (lambda y, a, b: a <= b, lambda y, a, b: a > b)),
    "max": Operation("fmax({0}, {1})", (lambda y, a, b: a >= b, lambda y, a, b: a < b)),
    "where": Operation(
        "({0} != 0 ? {1} : {2})",
        (None, lambda y, test, a, b: test != 0, lambda y, test, a, b: test == 0),
        by_row=True,
    ),
    **{
        test: Operation(f"({{0}} {test} {{1}} ? 1.0 : 0.0)", (None, None), by_row=True)
        for test in COMPARISONS
    },
}
