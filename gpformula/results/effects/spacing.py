"""Where along a numeric column to evaluate an effect."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design.fields import FieldBlock
from gpformula.design.inputs.quantities import Quantity
from gpformula.design.inputs.splines import Spline
from gpformula.errors import DataError
from gpformula.formula.tree import Apply, Column, Expression
from gpformula.kernels import Boxed, Truncated
from gpformula.results.covariates import Covariates, atoms_of, inputs_of
from gpformula.results.fitted import Fitted
from gpformula.results.panel import Dimension
from gpformula.results.terms import Term

FEW = 5
# Every whole number is taken while they are at most this many times the least number of points.
_FEW_WHOLE = 4
_PER_HALF_WAVE = 6


def truncated_kernels(terms: Sequence[Term]) -> Iterator[Truncated]:
    return (kernel for term in terms for kernel in term.kernels if isinstance(kernel, Truncated))


def isotropic(terms: Sequence[Term], dimensions: Sequence[Dimension]) -> bool:
    """Whether some kernel has one length-scale for the first two dimensions."""
    names = {each.name for each in dimensions[:2]}
    return any(
        len(set(kernel.lscales)) == 1 and names <= {key.strip("`") for key in kernel.keys}
        for kernel in truncated_kernels(terms)
    )


def box_limits(terms: Sequence[Term]) -> Iterator[tuple[str, float, float, bool]]:
    """Each box's input with the range that it was built for, and whether that is from `bounds=`."""
    for kernel in truncated_kernels(terms):
        if isinstance(kernel, Boxed):
            axes = zip(kernel.inputs, kernel.centre, kernel.half_range, kernel.seen, strict=True)
            for key, centre, half, (low, high) in axes:
                widened = 2 * half > (high - low) * (1 + 1e-6)
                reach = half * (1 + 1e-12)
                yield key, min(centre - reach, low), max(centre + reach, high), widened


def _rows(name: str, x: Array) -> Rows:
    return Rows({name: x}, {}, {}, pd.RangeIndex(len(x)))


def _alone(atom: object, name: str) -> bool:
    return isinstance(atom, Quantity | Spline) and set(atom.numbers) == {name}


def is_logged(terms: Sequence[Term], name: str) -> bool:
    """Whether the terms read this number only through its logarithm."""

    def bare(node: Expression) -> bool:
        if not isinstance(node, Apply):
            return node == Column(name)
        logged = node.function in ("log", "log2", "log10") and node.arguments == (Column(name),)
        return not logged and any(map(bare, node.arguments))

    reading = [each for each in inputs_of(terms) if name in each.numbers]
    return bool(reading) and all(
        isinstance(x, Quantity) and not bare(x.expression) for x in reading
    )


def extent(covariates: Covariates, terms: Sequence[Term], name: str) -> tuple[float, float]:
    """The training range, widened to `bounds=` as far as every term allows."""
    design, x = covariates.design, covariates.known(name)
    low, high = float(x.min()), float(x.max())
    limits = [each for each in box_limits(terms) if _alone(design.inputs[each[0]], name)]
    if not limits or not all(widened for *_, widened in limits):
        return low, high
    atoms = [atom for atom in atoms_of(terms) if _alone(atom, name)]

    def allowed(value: float) -> bool:
        row = _rows(name, np.array([value]))
        try:
            for atom in atoms:
                atom.evaluate(row)
        except DataError:
            return False
        return all(a <= design.inputs[key].evaluate(row)[0] <= b for key, a, b, _ in limits)

    def furthest(start: float, step: float) -> float:
        # Bounds are on the scale of any transform, which has no inverse here but bisection.
        inside, outside = start, start + 1024 * step
        if allowed(outside):
            return start
        for _ in range(70):
            middle = (inside + outside) / 2
            inside, outside = (middle, outside) if allowed(middle) else (inside, middle)
        tidy = round(inside, 9 - int(np.log10(abs(step))))
        return tidy if allowed(tidy) else inside

    return furthest(low, low - high), furthest(high, high - low)


def _resolved(fitted: Fitted, terms: Sequence[Term]) -> Iterator[Truncated]:
    """The terms' bases. A field has none, so that which its length-scales would need stands in."""
    for term in terms:
        block = None if term.block is None else fitted.design.blocks[term.block]
        for kernel in truncated_kernels([term]):
            if not isinstance(block, FieldBlock):
                yield kernel
                continue
            own = block.term.by_copy(fitted.typical)
            lscales = np.array([own[name].min() for name in kernel.lscales])
            yield kernel.reference(lscales, lscales, 0.5)


def _demands(fitted: Fitted, terms: Sequence[Term], name: str, probe: Array) -> Iterator[Array]:
    """For each basis and transform, the points that it needs between those of `probe`."""
    design, rows = fitted.design, _rows(name, probe)
    for kernel in _resolved(fitted, terms):
        for axis, key in enumerate(kernel.inputs):
            if _alone(design.inputs[key], name):
                steps = np.abs(np.diff(design.inputs[key].evaluate(rows)))
                yield steps * kernel.half_waves(axis) * _PER_HALF_WAVE
    for atom in atoms_of(terms):
        if _alone(atom, name):
            for quantity in atom.inputs if isinstance(atom, Spline) else [atom]:
                values = quantity.evaluate(rows)
                # An input of a non-linear formula may be infinite, as the log of a dose of 0 is.
                finite = values[np.isfinite(values)] if np.isfinite(values).any() else np.zeros(1)
                values = np.nan_to_num(values.clip(finite.min(), finite.max()))
                points = max(_PER_HALF_WAVE * len(atom.labels), 30)
                yield np.abs(np.diff(values)) * points / (np.ptp(values) or 1)


def along(
    covariates: Covariates,
    terms: Sequence[Term],
    name: str,
    points: tuple[int, int],
    ends: tuple[float, float] | None = None,
) -> Array:
    """At least and at most `points` values, closer together where a term can change faster."""
    (least, most), (low, high) = points, ends or extent(covariates, terms, name)
    if low == high:
        return np.array([low])
    quantiles = np.quantile(covariates.known(name), np.linspace(0, 1, 200))
    probe = np.unique(np.r_[np.linspace(low, high, 2_000), np.clip(quantiles, low, high)])
    even = np.diff(probe) * (least - 1) / (high - low)
    needed = np.max([even, *_demands(covariates.fitted, terms, name, probe)], axis=0)
    total = np.r_[0, np.cumsum(needed)]
    count = min(round(total[-1]) + 1, most)
    x = np.interp(np.linspace(0, total[-1], count), total, probe)
    if not covariates.whole(name):
        return x
    low, high = np.ceil(low), np.floor(high)
    if high - low < min(max(2 * count, _FEW_WHOLE * least), most):
        return np.arange(low, high + 1)
    return np.unique(np.clip(np.round(x), low, high))


def few_values(covariates: Covariates, name: str) -> Array:
    """All the column's values if they are few, else its 10%, 50% and 90% points."""
    if len(distinct := np.unique(covariates.known(name))) <= FEW:
        return distinct
    shares = [0.1, 0.5, 0.9]
    values = np.unique(
        np.nanquantile(covariates.random_rows.numbers[name], shares, method="nearest")
    )
    return values if len(values) > 1 else np.quantile(distinct, shares, method="nearest")
