"""New rows where a basis no longer stands for its kernel, or where no data reach."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from gpformula.arrays import Array, chunks, runs
from gpformula.columns import Rows, describe_rows
from gpformula.design import Design, KernelBlock, TermBlock
from gpformula.design.inputs.coverage import LEAST_OWN_ROWS, longest_gap
from gpformula.design.inputs.summary import show_input
from gpformula.design.terms.smooths import SmoothBlock
from gpformula.errors import DataError, warn
from gpformula.kernels import Hilbert, Periodic, Sphere
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.forecast import open_kernels

_LEAST_VARIANCE = 0.8
# In turns: a stretch of phases without data that is worth a warning, beyond their usual spacing.
_LONG_GAP = 0.4
# One level's few rows have such gaps by chance, so it needs a longer one.
_LONG_OWN_GAP = 0.6


def forecasts(fitted: Fitted, block: KernelBlock) -> bool:
    """Whether the block has factors that go on as the exact GP beyond the data."""
    return bool(open_kernels(block)) and not fitted.format_1


def _span(design: Design, key: str, low: float, high: float) -> str:
    return " to ".join(show_input(design.schema, key, np.array([low, high])))


def _thin(kernel: Hilbert, features: dict[str, Array], values: dict[str, Array]) -> Array:
    centre = {key: np.array([each]) for key, each in zip(kernel.inputs, kernel.centre, strict=True)}
    least = _LEAST_VARIANCE * kernel.variance_at(centre, values)
    spans = chunks(len(features[kernel.inputs[0]]), kernel.size)
    held = (
        kernel.variance_at({key: x[span] for key, x in features.items()}, values) for span in spans
    )
    return np.concatenate([each < least for each in held])


def _check_box(fitted: Fitted, block: KernelBlock, kernel: Hilbert, rows: Rows) -> None:
    features = {key: x.real for key, x in fitted.design.features(rows, kernel.inputs).items()}
    outside = np.zeros(len(rows), dtype=bool)
    for axis, (key, x) in enumerate(features.items()):
        centre, reach = kernel.centre[axis], kernel.c[axis] * kernel.half_range[axis]
        if (past := np.abs(x - centre) >= reach).any():
            raise DataError(
                f"{key} is past the boundary of {block.name} in {describe_rows(rows.index, past)}: "
                f"its basis covers {_span(fitted.design, key, centre - reach, centre + reach)}. "
                f"Fit again {'without c in gp(), or ' * (not block.dense)}with bounds=(low, high) "
                "that take in these rows."
            )
        outside |= (x < kernel.seen[axis][0]) | (x > kernel.seen[axis][1])
    if outside.any():
        by_copy, copy = block.by_copy(fitted.typical), np.zeros(len(rows), dtype=int)
        if block.per_level and block.outer:
            copy = fitted.design.inputs[block.outer.key].evaluate(rows)
        for code in np.unique(copy[outside]):
            own, values = outside & (copy == code), {name: x[code] for name, x in by_copy.items()}
            outside[own] = _thin(kernel, {key: x[own] for key, x in features.items()}, values)
    if outside.any():
        warn(
            f"{block.name} is near its boundary in {describe_rows(rows.index, outside)}, where the "
            f"basis holds under {_LEAST_VARIANCE:.0%} of its prior variance: the intervals there "
            f"are too narrow. Fit again {'without c in gp(), or ' * (not block.dense)}with a "
            "larger c or bounds=(low, high) wide enough for these rows."
        )


def _unmasked(design: Design, block: TermBlock, rows: Rows) -> Rows:
    """Outside a mask the term is zero, whatever its inputs."""
    for kernel in block.inner:
        if kernel.masks:
            rows = rows.take(kernel.basis(design.features(rows, kernel.keys))[:, 0] > 0)
    return rows


def _curves(
    design: Design, block: TermBlock, seen: Rows, new: Rows
) -> Iterator[tuple[Array, Array, float]]:
    """Positions in both sets of rows, and the gap that is long: for all, then for each level."""
    yield np.arange(len(seen)), np.arange(len(new)), _LONG_GAP
    for key in (key for each in block.kernels if each.independent for key in each.keys):
        own, asked = (dict(runs(design.inputs[key].evaluate(x))) for x in (seen, new))
        for level in asked.keys() & own.keys():
            if len(own[level]) >= LEAST_OWN_ROWS:
                yield own[level], asked[level], _LONG_OWN_GAP


def _check_phases(
    fitted: Fitted, block: TermBlock, key: str, turns: Callable[[Array], Array], rows: Rows, sd: str
) -> None:
    """`sd` is the prior class of the cycle's size."""
    if fitted.posterior.settings.prior_only:
        return
    design, seen = fitted.design, _unmasked(fitted.design, block, fitted.sampled_rows)
    had, wanted = (turns(design.inputs[key].evaluate(x).real) for x in (seen, rows))
    unseen, longest = np.zeros(len(rows), dtype=bool), 0.0
    for own, asked, least in _curves(design, block, seen, rows) if len(seen) else ():
        start, length, spacing = longest_gap(had[own])
        # The outer eighths of the gap are within reach of the data on either side.
        far = np.abs((wanted[asked] - start) % 1 - length / 2) < 3 / 8 * length
        if length - spacing > least and far.any():
            unseen[asked[far]], longest = True, max(longest, length)
    if longest:
        warn(
            f"The data cover {1 - longest:.0%} of the cycle of {block.name}, and miss its phase in "
            f"{describe_rows(rows.index, unseen)}. The intervals there come from the prior, and "
            f"may be too narrow. If you know how large the cycle is, say so in a prior on {sd}."
        )


def check_cycles(fitted: Fitted, block: SmoothBlock, rows: Rows) -> None:
    for key, (low, high) in block.spline.cycles.items():
        _check_phases(fitted, block, key, partial(np.multiply, 1 / (high - low)), rows, "sds")


def check_range(fitted: Fitted, block: KernelBlock, rows: Rows, boxed: bool = True) -> None:
    """A term that is not `boxed` is evaluated without its basis, and so has no boundary."""
    rows = _unmasked(fitted.design, block, rows)
    for kernel in block.inner:
        if isinstance(kernel, Hilbert):
            if boxed and not (kernel in open_kernels(block) and forecasts(fitted, block)):
                _check_box(fitted, block, kernel, rows)
        elif isinstance(kernel, Periodic):
            _check_phases(fitted, block, kernel.inputs[0], kernel.turns, rows, "sdgp")
        elif isinstance(kernel, Sphere):
            latitude = kernel.inputs[1]
            if (off := np.abs(fitted.design.inputs[latitude].evaluate(rows)) > 90).any():
                raise DataError(
                    f"The latitude {latitude} is past 90 degrees in "
                    f"{describe_rows(rows.index, off)}. Check that it is not the longitude."
                )
