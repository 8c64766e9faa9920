"""The rows at which two bases' fitted functions are compared."""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import Design
from gpformula.kernels import Boxed, Periodic

# Training rows that are compared, and points along each lone input.
_MOST_ROWS = 1000
_GRID_ROWS = 60


@dataclass(frozen=True, eq=False)
class Probes:
    features: dict[str, Array]
    count: int
    #: The nearest places that kriging leaves out; with none, a row takes its nearest place's value.
    skip: int = 0


def _on_lattice(grid: Array, x: Array) -> Array:
    """Moved towards the data's middle onto their regular steps, if they have any.

    Daily data say nothing of a weekly pattern between days, so it must not be tested there.
    """
    distinct = np.unique(x)
    step, origin = np.diff(distinct).min(), distinct[len(distinct) // 2]
    steps = (distinct - origin) / step
    regular = np.allclose(steps, np.round(steps), rtol=0, atol=0.01)
    return origin + step * np.trunc((grid - origin) / step) if regular else grid


def choose_probes(design: Design, rows: Rows) -> Probes:
    """The training rows (thinned if many, the extremes kept), and points where plots will look.

    Those lie along each lone input, across its gaps, and out to any `bounds`.
    """
    boxes = [kernel for kernel in design.sized_kernels.values() if isinstance(kernel, Boxed)]
    keys = {key for kernel in design.sized_kernels.values() for key in kernel.inputs}
    chosen = np.random.default_rng(0).choice(len(rows), min(len(rows), _MOST_ROWS), replace=False)
    extremes = [f(x) for x in design.features(rows, keys).values() for f in (np.argmin, np.argmax)]
    features = design.features(rows.take(np.union1d(chosen, extremes).astype(int)))
    parts, count = [features], len(next(iter(features.values())))
    spans = {
        (key, centre - half, centre + half)
        for box in boxes
        for key, centre, half, (low, high) in zip(
            box.inputs, box.centre, box.half_range, box.seen, strict=True
        )
        if len(box.inputs) == 1 or 2 * half > 1.001 * (high - low)
    }
    for key, low, high in sorted(spans):
        copies = {name: each[np.arange(_GRID_ROWS) * 37 % count] for name, each in features.items()}
        grid = np.linspace(low, high, _GRID_ROWS)
        for box in boxes:  # another term on this input may have a narrower box
            if key in box.inputs:
                centre, half = (
                    each[box.inputs.index(key)] for each in (box.centre, box.half_range)
                )
                grid = np.clip(grid, centre - half, centre + half)
        if any(isinstance(k, Periodic) and key in k.inputs for k in design.sized_kernels.values()):
            grid = _on_lattice(grid, features[key])
        parts.append(copies | {key: grid})
    merged = {key: np.concatenate([part[key] for part in parts]) for key in features}
    return Probes(merged, count + _GRID_ROWS * len(spans))
