"""Polynomials and splines from formulaic and patsy, with their training state held as numbers."""

from dataclasses import dataclass
from typing import Any, cast

import numpy as np
import patsy
from formulaic.transforms import TRANSFORMS

from gpformula.arrays import Array
from gpformula.columns import Rows, Source, describe_rows
from gpformula.design.inputs.quantities import Quantity, learn_quantity, summarise
from gpformula.errors import DataError
from gpformula.formula import show
from gpformula.formula.tree import Expansion

_TE_DF = 5


def _matrix(columns: Any) -> Array:
    columns = getattr(columns, "__wrapped__", columns)
    if isinstance(columns, dict):
        return np.column_stack(list(columns.values()))
    return np.asarray(columns, dtype=float)


def _tensor(margins: list[Array], constraints: Array | None) -> Array:
    product = patsy.te.__patsy_stateful_transform__()
    product.memorize_chunk(*margins, constraints=constraints)
    product.memorize_finish()
    return np.asarray(product.transform(*margins))


def _expand(function: str, x: list[Array], options: dict[str, Any], state: dict[str, Any]) -> Array:
    """The columns at `x`. An empty `state` is filled from `x`."""
    if function == "te":
        margins = [
            _expand("cr", [each], {"df": df}, state.setdefault(str(i), {}))
            for i, (each, df) in enumerate(
                zip(x, options.get("df", [_TE_DF] * len(x)), strict=True)
            )
        ]
        if "constraints" not in state:
            state["constraints"] = _tensor(margins, None).mean(axis=0, keepdims=True)
        return _tensor(margins, state["constraints"])
    if function == "bs":
        options = options | {"extrapolation": "extend"}
    if "unit" in state:
        x = [(x[0] - state["shift"]) / state["unit"]]
    return _matrix(TRANSFORMS[function](x[0], **options, _state=state))


@dataclass(frozen=True, eq=False)
class Spline:
    """`first` is the number of the first column kept, as formulaic numbers them."""

    expansion: Expansion
    inputs: tuple[Quantity, ...]
    state: dict[str, Any]
    ranges: tuple[tuple[float, float], ...]
    first: int
    count: int

    factors = ()

    @property
    def text(self) -> str:
        return show(self.expansion)

    @property
    def labels(self) -> tuple[str, ...]:
        return tuple(f"{self.text}[{self.first + j}]" for j in range(self.count))

    @property
    def numbers(self) -> tuple[str, ...]:
        return tuple(name for each in self.inputs for name in each.numbers)

    def _at(self, x: list[Array]) -> Array:
        options = dict(self.expansion.options)
        return _expand(self.expansion.function, x, options, dict(self.state))[:, -self.count :]

    def evaluate(self, rows: Rows) -> Array:
        if not len(rows):
            return np.empty((0, self.count))
        inputs = [each.evaluate(rows) for each in self.inputs]
        x = [np.real(each) for each in inputs]
        if self.expansion.function == "bs":
            self._check_within_knots(x[0], rows)
        columns = self._at(x)
        for axis, (low, high) in enumerate(self.ranges):
            if np.iscomplexobj(inputs[axis]):  # the libraries' splines take real numbers only
                step = 1e-5 * (high - low) * (np.arange(len(x)) == axis)
                ahead, behind = (self._at(list(x + sign * step[:, None])) for sign in (1, -1))
                slope = (ahead - behind) / (2 * step[axis])
                columns = columns + 1j * slope * inputs[axis].imag[:, None]
        return columns

    def _check_within_knots(self, x: Array, rows: Rows) -> None:
        low, high = self.state["lower_bound"], self.state["upper_bound"]
        if (outside := (x < low) | (x > high)).any():
            raise DataError(
                f"{self.text} is defined from {low:g} to {high:g}, which leaves out "
                f"{describe_rows(rows.index, outside)}. Fit with lower_bound= and upper_bound= "
                "wide enough for them, or use cr() or gp()."
            )


def least_columns(expansion: Expansion) -> int:
    """A bound on its width that needs no data."""
    options: dict[str, Any] = dict(expansion.options)
    default = [_TE_DF] * len(expansion.inputs) if expansion.function == "te" else 1
    return max(int(np.prod(options.get("df", options.get("degree", default)), dtype=float)) - 1, 1)


def _with_ends(x: Array, ends: tuple[float, float]) -> Array:
    x = x.copy()
    x[[x.argmin(), x.argmax()]] = ends
    return x


def _check_knots(text: str, options: dict[str, Any], name: str, low: float, high: float) -> None:
    """A knot may lie past the data only where a bound says that the spline reaches there."""
    least, most = options.get("lower_bound", low), options.get("upper_bound", high)
    if outside := [knot for knot in options.get("knots", ()) if not least <= knot <= most]:
        raise DataError(
            f"{text} has a knot at {outside[0]:g}, but {name} runs from {low:g} to {high:g}. Put "
            "the knots within that range, or give df= to have them placed."
        )


def learn_spline(expansion: Expansion, source: Source, reduced: bool) -> Spline:
    """With `reduced`, the first column is dropped, because the columns span the intercept."""
    text, options = show(expansion), dict(expansion.options)
    inputs = tuple(learn_quantity(each, source) for each in expansion.inputs)
    summaries = [summarise(each, source) for each in inputs]
    for each, summary in zip(inputs, summaries, strict=True):
        summary.require_variation(each.text, text)
        if expansion.function == "poly" and cast(int, options.get("degree", 1)) >= len(
            summary.distinct
        ):
            raise DataError(
                f"{text} needs more than the {len(summary.distinct)} distinct values that "
                f"{each.text} has. Lower the degree."
            )
    ranges = tuple((summary.low, summary.high) for summary in summaries)
    _check_knots(text, options, inputs[0].text, *ranges[0])
    x = [each.evaluate(source.rows) for each in inputs]
    if not source.in_memory:
        # The sample has each column's extremes, which need not be those of a transform.
        x = [_with_ends(each, ends) for each, ends in zip(x, ranges, strict=True)]
    state: dict[str, Any] = {}
    if expansion.function == "poly" and not options.get("raw"):
        # Orthonormal polynomials do not depend on the scale. On -2..2 their norms stay near 1.
        low, high = ranges[0]
        state = {"shift": (low + high) / 2, "unit": (high - low) / 4}
    try:
        with np.errstate(over="ignore"):
            count = _expand(expansion.function, x, options, state).shape[1]
    except (ValueError, np.linalg.LinAlgError) as error:
        raise DataError(f"{text} cannot be built on these data: {error}") from None
    from_zero = expansion.function == "te" or options.get("include_intercept") or options.get("raw")
    return Spline(expansion, inputs, state, ranges, (not from_zero) + reduced, count - reduced)
