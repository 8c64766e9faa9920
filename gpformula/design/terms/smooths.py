"""`s()` and `t2()`: a penalised spline as a block, whose penalties are normal priors."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from math import prod
from typing import Any, NamedTuple, cast

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Need, Role, Schema
from gpformula.design.blocks.base import TermBlock, level_name
from gpformula.design.blocks.roots import DiagonalRoot
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.summary import show_input
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.base import TermBuilder, amplitude_prior, factor_needs, quantity_needs
from gpformula.design.terms.cycles import shortfalls, usual_ends
from gpformula.design.terms.gp import MOST_UNSHARED_LEVELS
from gpformula.design.terms.gp_factors import inspect_input
from gpformula.design.terms.level_factors import curves_of_rows, learn_factor
from gpformula.design.terms.linear import PRIOR_WIDTH
from gpformula.errors import DataError, PriorError, warn
from gpformula.formula import show, tree
from gpformula.kernels import Features, Kernel, LevelKernel, StanExpression, Values, row_product
from gpformula.kernels.splines import (
    MOST_KNOTS,
    UNPENALISED,
    Margin,
    PenalisedSpline,
    cubic_margin,
    thin_plate_margin,
)

#: mgcv's, by the function and its number of inputs.
_DEFAULT_K = {("s", 1): 10, ("s", 2): 30, ("t2", 2): 5, ("t2", 3): 5}
# Values closer than this share of their range differ by rounding, and are one knot.
_RESOLUTION = 1e-9


@dataclass(frozen=True)
class SmoothBlock(TermBlock):
    """`inner` is the spline, and then any number that multiplies it.

    `sds` has, for each level of `outer`, the name of each penalty's sd; a level with none has no
    curve. The unpenalised weights have the sd `trend_sd`.
    """

    name: str
    predictor: str
    sds: tuple[tuple[str, ...], ...]
    trend_sd: float
    inner: tuple[Kernel, ...]
    outer: LevelKernel | None = None
    per_level: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for kernel in self.kernels for key in kernel.keys))

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return tuple(name for names in self.sds for name in names)

    @property
    def width(self) -> int:
        return self.inner[0].size

    def inner_basis(self, features: Features) -> Array:
        return row_product([kernel.basis(features) for kernel in self.inner])

    @property
    def spline(self) -> PenalisedSpline:
        return cast(PenalisedSpline, self.inner[0])

    def facts(self, inputs: Mapping[str, Any], schema: Schema) -> dict[str, str]:
        ends = (
            f"{key} from {' to '.join(show_input(schema, key, np.array(pair)))}"
            for key, pair in self.spline.cycles.items()
        )
        return {"Cycle": f"{' and '.join(ends)}, in {self.name}"} if self.spline.cycles else {}

    @property
    def _choice(self) -> Array:
        """Copies × width: each weight's sd, as a place in (0, `trend_sd`, the hyperparameters)."""
        spline, start = self.spline, 2
        choice = np.zeros((self.copies, self.width), dtype=int)
        for row, names in zip(choice, self.sds, strict=True):
            if names:
                row[:] = np.where(spline.penalties == UNPENALISED, 1, start + spline.penalties)
            start += len(names)
        return choice

    def root(self, values: Values) -> DiagonalRoot:
        names = self.hyperparameters
        sds = np.empty((*np.shape(values[names[0]]), len(names) + 2))
        sds[..., :2] = 0.0, self.trend_sd
        for at, name in enumerate(names, start=2):
            sds[..., at] = values[name]
        return DiagonalRoot.of(sds[..., self._choice] ** 2)

    def stan(self, tag: str) -> StanExpression:
        return StanExpression(
            f"square([0, trend_sd_{tag}, {', '.join(self.hyperparameters)}]')[sd_of_{tag}]",
            data={f"trend_sd_{tag}": self.trend_sd, f"sd_of_{tag}": self._choice.ravel() + 1},
        )


def _distinct(x: Array) -> Array:
    rounded = np.round((x - x.min(axis=0)) / np.ptp(x, axis=0) / _RESOLUTION)
    return x[np.unique(rounded, axis=0, return_index=True)[1]]


def _given_ends(
    draft: Draft, term: tree.Smooth, of: tree.Expression, bounds: Sequence[float | str]
) -> tuple[float, float]:
    """The ends of the cycle, which must take in every row."""
    key, seen = draft.quantity(of)
    if isinstance(of, tree.Column):
        low, high = map(draft.schema.numbers[of.name].number, bounds)
    elif any(isinstance(end, str) for end in bounds):
        raise DataError(f"bounds= for {key} must be numbers, on the scale of that transform.")
    else:
        low, high = map(float, bounds)
    if max(low - seen.low, seen.high - high) > _RESOLUTION * (high - low):
        ends = " to ".join(show_input(draft.schema, key, np.array([seen.low, seen.high])))
        raise DataError(
            f"{term.name} has bounds={tuple(bounds)}, but {key} runs from {ends}. Give each row's "
            "place within one cycle, such as its month or its hour."
        )
    return low, high


class _Cycle(NamedTuple):
    """Of a cyclic input: its values, the two ends that are one point, and any doubt of those."""

    x: Array
    low: float
    high: float
    doubtful: bool = False


def _cycles(draft: Draft, term: tree.Smooth) -> dict[str, _Cycle]:
    found, bounds = {}, iter(term.bounds or ())
    for of in (of for of, basis in zip(term.inputs, term.bs, strict=False) if basis == "cc"):
        key, seen = draft.quantity(of)
        seen.require_variation(key, term.name, draft.schema)
        x = draft.inputs[key].evaluate(draft.source.rows)
        ends = _given_ends(draft, term, of, next(bounds)) if term.bounds else usual_ends(x)
        found[key] = _Cycle(x, *ends)
    return found


def _unseen_amplitudes(draft: Draft, side: Side, term: tree.Smooth) -> Array:
    """Per level, or for all: the part of a cycle that was seen does not show the whole's size."""
    wider = np.ones(1)
    for x, low, high, _ in _cycles(draft, term).values() if side.measured else ():
        curves = curves_of_rows(draft, [term.by] if term.by else [])
        wider = wider * shortfalls((x - low) / (high - low), *curves)
    return wider


def _warn_of_ends(draft: Draft, name: str, key: str, cycle: _Cycle) -> None:
    low, high = show_input(draft.schema, key, np.array([cycle.low, cycle.high]))
    warn(
        f"{name} takes {key} = {low} and {key} = {high} for one point of its cycle. Give the two "
        "ends of the whole cycle as bounds=, such as bounds=(0.5, 12.5) for months."
    )


def _margins(draft: Draft, term: tree.Smooth, inputs: Array) -> Iterator[Margin]:
    sizes = term.k or (_DEFAULT_K[term.function, len(term.inputs)],) * len(term.bs)
    if prod(sizes) > MOST_KNOTS:
        raise DataError(
            f"{term.name} has {prod(sizes):,} basis functions; the limit is {MOST_KNOTS:,}. "
            "Lower k, or write gp()."
        )
    cycles, groups = _cycles(draft, term), np.split(np.arange(len(term.inputs)), len(sizes))
    for axes, basis, k in zip(groups, term.bs, sizes, strict=True):
        keys = [show(term.inputs[axis]) for axis in axes]
        x = inputs[:, axes]
        if cycle := cycles.get(keys[0]):
            x = np.r_[[[cycle.low], [cycle.high]], x]
            if cycle.doubtful:
                _warn_of_ends(draft, term.name, keys[0], cycle)
        if (count := len(distinct := _distinct(x))) < k:
            enough = count >= len(axes) + 2 + (basis == "cc")
            cure = f"Write k={count} or less" if enough else "Use a linear term or a factor"
            raise DataError(
                f"{term.name} has more knots (k={k}) than the {count} distinct values of "
                f"{', '.join(keys)}. {cure}."
            )
        if basis == "tp":
            yield thin_plate_margin(distinct, inputs[:, axes], k)
        else:
            yield cubic_margin(distinct[:, 0], k, cyclic=basis == "cc")


def _spline(draft: Draft, term: tree.Smooth, centred: bool) -> PenalisedSpline:
    keys = []
    for key, summary in map(draft.quantity, term.inputs):
        summary.require_variation(key, term.name, draft.schema)
        inspect_input(draft, key)
        keys.append(key)
    x = np.column_stack([draft.inputs[key].evaluate(draft.source.rows) for key in keys])
    try:
        return PenalisedSpline.of(keys, list(_margins(draft, term, x)), x, centred)
    except np.linalg.LinAlgError:
        raise DataError(
            f"The inputs of {term.name} are collinear, so there is no surface to estimate. "
            "Keep one of them, in s()."
        ) from None


def _has_common_curve(side: Side, term: tree.Smooth) -> bool:
    """Whether another term is a curve of the same inputs for all rows."""
    for other in side.right.terms:
        curves = other.factors if isinstance(other, tree.Product) else (other,)
        plain = [c for c in curves if isinstance(c, tree.Smooth | tree.Gp) and not c.by]
        if len(plain) == len(curves) and {x for c in plain for x in c.inputs} >= set(term.inputs):
            return True
    return False


def _levels(draft: Draft, outer: LevelKernel, name: str) -> tuple[list[str], bool]:
    """Their names, and whether they are ordered, so that the first can be a reference."""
    grouping = draft.inputs[outer.key]
    assert isinstance(grouping, Grouping)
    if outer.levels > MOST_UNSHARED_LEVELS:
        raise DataError(
            f"{name} has {outer.levels:,} levels, each with its own sds; the limit is "
            f"{MOST_UNSHARED_LEVELS}. In gp(x, by=g) the levels share their hyperparameters."
        )
    return grouping.names, draft.schema.factors[grouping.factors[0]].ordered and outer.levels > 1


def _trend_sd(draft: Draft, side: Side, name: str, unit: float, default: float) -> float:
    prior = draft.book.choose(side.spellings(name), Prior("normal", (0.0, default * unit)))
    if prior.law != "normal" or prior.arguments[0]:
        raise PriorError(
            f"The prior for {name} is that of its linear trend, and must be normal(0, sd), not "
            f"{prior}. For its wiggliness give a prior to sds[{name}]."
        )
    return prior.arguments[1] / unit


class SmoothBuilder(TermBuilder[tree.Smooth]):
    examples = ("s({x}, k=5)", "s({x}, k=35)", "s({x}, by={f}, k=4)", "t2({x}, {z}, k=3)")

    def needs(self, term: tree.Smooth, where: str) -> Iterator[Need]:
        for each in term.inputs:
            yield from quantity_needs(each, where, Role.NUMBER)
        if term.by:
            yield from factor_needs(term.by, where)

    def prior_classes(self, term: tree.Smooth) -> tuple[str, ...]:
        return ("sds",)

    def widening(self, draft: Draft, side: Side, term: tree.Smooth) -> float:
        return float(_unseen_amplitudes(draft, side, term).max())

    def add(self, draft: Draft, side: Side, term: tree.Smooth) -> None:
        name = side.name_of(term.name, term.named)
        by, size = learn_factor(draft, term.by, name, "") if term.by else (None, 1.0)
        outer = by if isinstance(by, LevelKernel) else None
        multipliers = (by,) if by and not outer else ()
        spline, unit = _spline(draft, term, centred=not multipliers), side.scale.unit / size
        levels, ordered = _levels(draft, outer, name) if outer else ([""], False)
        reference = ordered and _has_common_curve(side, term)
        scales = np.broadcast_to(unit * _unseen_amplitudes(draft, side, term), len(levels)).tolist()
        count, sds = int(spline.penalties.max()) + 1, []
        for code, level in enumerate(levels):
            stems = (
                [] if reference and not code else [f"sds_{draft.tag}_{j + 1}" for j in range(count)]
            )
            sds.append(tuple(level_name(stem, code) if outer else stem for stem in stems))
            for penalty, hyper in enumerate(sds[-1], start=1):
                parts = [level] * bool(outer) + [str(penalty)] * (count > 1)
                keys = [
                    f"sds[{', '.join([each, *parts[:n]])}]"
                    for each in side.spellings(name)
                    for n in range(len(parts), -1, -1)
                ]
                default = amplitude_prior(scales[code])
                draft.hyper(hyper, keys + side.classes("sds"), default, unit, start=2 * unit)
        # A multiplier far from zero moves the response only by as much as it varies.
        spread = (
            float(
                by.basis(
                    {key: draft.inputs[key].evaluate(draft.source.rows) for key in by.keys}
                ).std()
            )
            if by and multipliers
            else 1.0
        )
        trend_sd = _trend_sd(
            draft, side, name, unit, PRIOR_WIDTH / (spread if spread > _RESOLUTION else 1)
        )
        draft.blocks.append(
            SmoothBlock(
                name,
                side.predictor,
                tuple(sds),
                trend_sd,
                (spline, *multipliers),
                outer,
                bool(outer),
            )
        )
