"""From a `gp()` with `monotone=` to its block, with its labelled hyperparameters."""

from collections.abc import Sequence

import numpy as np

from gpformula.arrays import Array
from gpformula.design.draft import Draft, Side
from gpformula.design.monotone.block import MonotoneBlock, ramps
from gpformula.design.priors.hypers import Hyper
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.base import amplitude_prior
from gpformula.design.terms.gp_factors import inspect_input, spectrum_of
from gpformula.design.terms.level_factors import learn_factor
from gpformula.design.units import Scale
from gpformula.errors import DataError, FormulaError
from gpformula.formula import gp_label, tree
from gpformula.kernels import Identity

# The knots of one curve: this many times the root of its rows, within these limits.
_KNOTS_PER_ROOT_ROW, _FEWEST_KNOTS, _MOST_KNOTS = 1.5, 8, 50
# Of all levels together. Each is a dimension for NUTS.
_MOST_SLOPES = 400
# Of the length-scale over the range: 98% of the mass is between a fortieth and two.
_LOG_LSCALE = (-1.5, 0.94)


def _knots(x: Array, count: int) -> Array:
    """Half by distance and half by the distinct inputs, so that no part lacks knots."""
    distinct = np.unique(x)
    even = (distinct - distinct[0]) / np.ptp(distinct)
    place = (even + np.linspace(0, 1, len(distinct))) / 2
    return np.interp(np.linspace(0, 1, count), place, distinct)


def _levels(draft: Draft, name: str, others: Sequence[tree.Factor]) -> Identity | None:
    if not others:
        return None
    plain = len(others) == 1 and isinstance(others[0], tree.By)
    if not (plain and isinstance(by := learn_factor(draft, others[0], name, "")[0], Identity)):
        raise FormulaError(
            f"A monotone curve takes one plain factor, as in by=g or by=C(g), which {name} does "
            "not: a product need not be monotone. To multiply the curve by a number, make it a "
            'parameter with nl=True, as in ["y ~ f * z", "f ~ gp(x, monotone=...)"].'
        )
    return by


def _count(gp: tree.Gp, name: str, x: Array, levels: int) -> int:
    usual = np.clip(_KNOTS_PER_ROOT_ROW * np.sqrt(len(x) / levels), _FEWEST_KNOTS, _MOST_KNOTS)
    # With twice as many knots as inputs, the curve can be flat or steep between any two of them.
    most = min(2 * len(np.unique(x)), max(_MOST_SLOPES // levels, _FEWEST_KNOTS))
    count = max(gp.k[0], 2) if gp.k else min(int(usual), most)
    if count * levels > _MOST_SLOPES:
        raise DataError(
            f"{name} has {levels:,} curves of {count} knots, and the limit is {_MOST_SLOPES} knots "
            "in all. Lower k, or fit one monotone curve with departures, as in (1 + x | g)."
        )
    return count


def _declare(draft: Draft, side: Side, block: MonotoneBlock, levels: Sequence[str | None]) -> None:
    def keys(kind: str, level: str | None) -> list[str]:
        own = [f"{kind}[{name}, {level}]" for name in side.spellings(block.name) if level]
        wider = (f"{kind}[{name}]" for name in side.spellings(block.name))
        return [*own, *wider, *side.classes(kind)]

    unit, extent = side.scale.unit, float(np.ptp(block.knots))
    for at, level in enumerate(levels):
        prior = amplitude_prior(unit)
        draft.hyper(block.amplitude(at), keys("sdgp", level), prior, unit, start=unit / 2)
    middle = _LOG_LSCALE[0] + float(np.log(extent))
    for at, level in enumerate([None] if block.share else levels):
        prior = Prior("lognormal", (middle, _LOG_LSCALE[1]))
        draft.hyper(block.lscale(at), keys("lscale", level), prior, extent, start=np.exp(middle))
    for name in block.pinned.values():
        label = f"a coefficient of the slope of {block.name}"
        draft.hypers.append(
            Hyper(name, label, Prior("std_normal", ()), Scale(), -np.inf, np.inf, 0)
        )


def add_monotone(
    draft: Draft, side: Side, name: str, gp: tree.Gp, others: Sequence[tree.Factor]
) -> None:
    """`others` are the term's other factors, those in `by=` too."""
    key, seen = draft.quantity(gp.inputs[0])
    seen.require_variation(key, gp_label(gp), draft.schema)
    inspect_input(draft, key)
    by, rows = _levels(draft, name, others), draft.source.random_rows
    x = draft.inputs[key].evaluate(rows)
    codes = draft.inputs[by.key].evaluate(rows) if by else np.zeros(len(x), dtype=int)
    levels: Sequence[str | None] = draft.inputs[by.key].names if by else [None]  # type: ignore[attr-defined]
    knots = _knots(np.r_[x, seen.low, seen.high], _count(gp, name, x, len(levels)))
    basis = ramps(x, knots)
    # Without center=True all levels are centred alike, so that their constants compare them.
    own = (codes == at if gp.center and (codes == at).any() else ... for at in range(len(levels)))
    constant = (by or not side.right.intercept) and not gp.center
    block = MonotoneBlock(
        name,
        side.predictor,
        draft.tag,
        key,
        by,
        knots,
        np.array([basis[some].mean(axis=0) for some in own]),
        np.cov(basis.T, bias=True),
        1.0 if gp.monotone == "increasing" else -1.0,
        spectrum_of(gp),
        gp.share,
        1.0 if constant else 0.0,
    )
    _declare(draft, side, block, levels)
    draft.blocks.append(block)
