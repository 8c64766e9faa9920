"""From a `gp(...)` factor to its kernel and the default priors of its length-scales."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import TimeColumn, describe_rows
from gpformula.design.draft import Draft
from gpformula.design.inputs.coverage import (
    occupied_length,
    usual_range,
    working_extent,
)
from gpformula.design.inputs.quantities import is_stateless
from gpformula.design.inputs.summary import ONSET, Summary, column_of, show_input
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.cycles import wall_clock
from gpformula.errors import DataError, warn
from gpformula.formula import gp_label, show, tree
from gpformula.formula.printing import show_value
from gpformula.kernels import (
    EARTH_RADIUS_KM,
    SMALLEST_C,
    SPECTRA,
    Hilbert,
    Matern,
    Periodic,
    Spectrum,
    Sphere,
    Truncated,
    Warped,
    directions,
)
from gpformula.kernels.warped import STRETCHES, cell_edges

# An automatic basis starts this small; the size limit then refuses only the hopeless.
_FIRST_K = 3
# By number of inputs, the finest division of a range that is expected before the data ask for more.
_FINEST_STEPS = {1: 40, 2: 25, 3: 14, 4: 10}
_SAME_PLACE_KM = 1e-9


@dataclass(frozen=True)
class Lscale:
    """A length-scale yet to be declared. `of` names its inputs; `unit` is in the data's units."""

    name: str
    of: str
    unit: float
    default: Prior


def spectrum_of(gp: tree.Gp) -> Spectrum:
    """The covariance function of a `gp()` that is not periodic."""
    return SPECTRA[gp.cov] if gp.nu is None else Matern(gp.nu)


def _values(draft: Draft, key: str) -> Array:
    return draft.inputs[key].evaluate(draft.source.rows)


def _lscale_prior(extent: float, occupied: float, distinct: int, inputs: int) -> Prior:
    """Lognormal, with 1% of its mass below the inputs' spacing and 1% above twice their range."""
    short = working_extent(extent, occupied) / np.clip(distinct - 1, 2, _FINEST_STEPS[inputs])
    low, high = np.log(short), np.log(2 * extent)
    return Prior("lognormal", (float(low + high) / 2, float(high - low) / (2 * 2.326)))


def _limits(draft: Draft, gp: tree.Gp, axis: int, key: str, seen: Summary) -> tuple[float, float]:
    if gp.bounds is None:
        return seen.low, seen.high
    expression = gp.inputs[axis]
    if isinstance(expression, tree.Column):
        low, high = map(draft.schema.numbers[expression.name].number, gp.bounds[axis])
    elif any(isinstance(end, str) for end in gp.bounds[axis]):
        raise DataError(f"bounds= for {key} must be numbers, on the scale of that transform.")
    else:
        low, high = map(float, gp.bounds[axis])
    slack = 1e-9 * (high - low)
    if seen.low < low - slack or seen.high > high + slack:
        ends = np.array([seen.low, seen.high])
        if isinstance(expression, tree.Column):
            ends = draft.schema.numbers[expression.name].display(ends)
        raise DataError(
            f"{gp_label(gp)} has bounds={gp.bounds[axis]}, but {key} runs from {ends[0]} to "
            f"{ends[1]}. Widen the bounds to take in every row."
        )
    return low, high


def _box(
    draft: Draft,
    gp: tree.Gp,
    name: str,
    keys: tuple[str, ...],
    seen: Sequence[Summary],
    knots: bool,
) -> tuple[Truncated, list[Lscale]]:
    limits = np.array([_limits(draft, gp, d, keys[d], seen[d]) for d in range(len(keys))])
    half_range = np.diff(limits)[:, 0] / 2
    extents = [each.high - each.low for each in seen]
    distinct = tuple(len(each.distinct) for each in seen)
    occupied = [occupied_length(_values(draft, key)) for key in keys]
    if gp.iso or len(keys) == 1:
        prior = _lscale_prior(max(extents), max(occupied), max(distinct), len(keys))
        lscales = [Lscale(name, ", ".join(keys), float(half_range.max()), prior)] * len(keys)
    else:
        axes = zip(extents, occupied, distinct, strict=True)
        priors = (_lscale_prior(*axis, len(keys)) for axis in axes)
        lscales = [
            Lscale(f"{name}_{d + 1}", keys[d], float(half_range[d]), prior)
            for d, prior in enumerate(priors)
        ]
    common: dict[str, Any] = {
        "inputs": keys,
        "lscales": tuple(each.name for each in lscales),
        "k": gp.k or (_FIRST_K,) * len(keys),
        "auto_k": gp.k is None,
        "auto_form": gp.form == "auto",
        "spectrum": spectrum_of(gp),
        "centre": tuple(limits.mean(axis=1).tolist()),
        "half_range": tuple(half_range.tolist()),
        "unit": tuple(each.unit for each in lscales),
        "seen": tuple((each.low, each.high) for each in seen),
        "distinct": distinct,
    }
    if knots and len(keys) == 1 and not gp.c:
        warps = tuple(f"warp_{draft.tag}_{j + 1}" for j in range(STRETCHES * gp.warp))
        edges = cell_edges(_values(draft, keys[0]), *limits[0])
        return Warped(**common, warps=warps, edges=edges), lscales
    kernel = Hilbert(**common, c=gp.c or (SMALLEST_C,) * len(keys), auto_c=gp.c is None)
    return kernel, list(dict.fromkeys(lscales))


def _periodic(
    draft: Draft, gp: tree.Gp, name: str, key: str, seen: Summary
) -> tuple[Truncated, list[Lscale]]:
    assert gp.period is not None
    clock, x = wall_clock(draft, key, gp.period), np.array(sorted(seen.distinct))
    x = clock.read(x) if clock else x
    turns = (x - x[0]) / gp.period
    if np.allclose(turns, np.round(turns), rtol=0, atol=1e-9):
        raise DataError(
            f"Every value of {key} falls on the same phase of {gp_label(gp)}. The period is in the "
            "input's units, and in days for a date: a yearly pattern has period=365.25."
        )
    kernel = Periodic(
        inputs=(key,),
        lscales=(name,),
        k=gp.k or (_FIRST_K,),
        auto_k=gp.k is None,
        auto_form=gp.form == "auto",
        period=gp.period,
        origin=seen.low,
        clock=clock,
    )
    return kernel, [Lscale(name, key, 1.0, Prior("lognormal", (0.0, 1.0)))]


def _sphere(
    draft: Draft, gp: tree.Gp, name: str, keys: tuple[str, ...], seen: Sequence[Summary]
) -> tuple[Truncated, list[Lscale]]:
    lon, lat = seen
    if max(-lat.low, lat.high) > 90 or max(-lon.low, lon.high) > 360:
        raise DataError(
            f"{gp_label(gp)} takes longitude, then latitude, in degrees; but {keys[0]} runs from "
            f"{lon.low:g} to {lon.high:g} and {keys[1]} from {lat.low:g} to {lat.high:g}."
        )
    kernel = Sphere(
        inputs=keys,
        lscales=(name,),
        k=gp.k or (_FIRST_K,),
        auto_k=gp.k is None,
        auto_form=gp.form == "auto",
        spectrum=spectrum_of(gp),
    )
    points = EARTH_RADIUS_KM * directions(*(_values(draft, key) for key in keys))
    occupied = max(map(occupied_length, points.T))
    if occupied < _SAME_PLACE_KM:
        raise DataError(f"Every row of {gp_label(gp)} is at the same place. Remove the term.")
    prior = _lscale_prior(np.pi * EARTH_RADIUS_KM / 2, occupied, _FINEST_STEPS[2], 2)
    return kernel, [Lscale(name, ", ".join(keys), EARTH_RADIUS_KM, prior)]


def _warn_of_codes(draft: Draft, key: str) -> None:
    x = _values(draft, key)
    if (usual := usual_range(x)) is None:
        return
    far = (x < usual[0]) | (x > usual[1])
    codes = " or ".join(show_input(draft.schema, key, np.unique(x[far])))
    rows = describe_rows(draft.source.rows.index, far)
    warn(
        f"{key} is {codes} in {'' if draft.source.in_memory else 'at least '}{rows}, far from its "
        f"other values ({' to '.join(show_input(draft.schema, key, np.array(usual)))}). It is used "
        "as data; if it is a code for a missing value, make it NaN."
    )


def _onset(draft: Draft, gp: tree.Gp) -> float:
    assert gp.onset is not None
    column = column_of(draft.schema, text := show(gp.inputs[0]))
    if not is_stateless(gp.inputs[0]):
        raise DataError(f"{gp_label(gp)} cannot scale or centre its input, which may be missing.")
    if isinstance(column, TimeColumn) and not column.duration:
        if not isinstance(gp.onset, str):
            raise DataError(f'{text} holds dates. Give the onset as one, such as "2024-12-31".')
        return column.number(gp.onset)
    if isinstance(gp.onset, str):
        raise DataError(f"The onset of {text} must be a number, on the scale of that input.")
    return gp.onset


def inputs_of(draft: Draft, gp: tree.Gp) -> list[tuple[str, Summary]]:
    """The key and the summary of each."""
    if gp.onset is None:
        return list(map(draft.quantity, gp.inputs))
    key = f"{show(gp.inputs[0])}{ONSET}{show_value(gp.onset)}"
    seen = draft.from_onset(key, gp.inputs[0], _onset(draft, gp))
    if seen.high <= seen.low:
        raise DataError(
            f"No row has {show(gp.inputs[0])} past the onset of {gp_label(gp)}, so the term is "
            "zero in all. The onset is in the input's units, and in days for a duration."
        )
    return [(key, seen)]


def inspect_input(draft: Draft, key: str) -> None:
    if key not in draft.inspected:
        draft.inspected.add(key)
        _warn_of_codes(draft, key)


def learn_gp(draft: Draft, gp: tree.Gp, name: str, knots: bool) -> tuple[Truncated, list[Lscale]]:
    """`name` is the stem of the length-scales' Stan identifiers. A warped product has `knots`."""
    keys, seen = zip(*inputs_of(draft, gp), strict=True)
    for key, summary in zip(keys, seen, strict=True):
        summary.require_variation(key, gp_label(gp), draft.schema)
        inspect_input(draft, key)
    if gp.domain == "sphere":
        return _sphere(draft, gp, name, keys, seen)
    if gp.cov == "periodic":
        kernel, lscales = _periodic(draft, gp, name, keys[0], seen[0])
    else:
        kernel, lscales = _box(draft, gp, name, keys, seen, knots)
    if gp.onset is None:
        return kernel, lscales
    plain = [replace(each, of=show(gp.inputs[0])) for each in lscales]
    return replace(kernel, onset=seen[0].low), plain
