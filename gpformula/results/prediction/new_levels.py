"""Levels that training never saw: refused, or drawn from their prior."""

import hashlib
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import Design, KernelBlock, TermBlock
from gpformula.design.inputs.groupings import Grouping
from gpformula.kernels import Centring, Features, Truncated, Values


def independent(design: Design, block: TermBlock) -> dict[str, Grouping]:
    """The block's factors whose levels are exchangeable draws, so that there can be more."""
    keys = [key for k in block.kernels if k.independent and not block.per_level for key in k.keys]
    return {key: each for key in keys if isinstance(each := design.inputs[key], Grouping)}


def exchangeable(design: Design, block: TermBlock) -> dict[str, Grouping]:
    """Those `independent` factors that no other kernel of the block reads."""
    others = (k for k in block.kernels if not (k.independent or isinstance(k, Centring)))
    closed = {key for k in others for key in k.keys}
    return {key: each for key, each in independent(design, block).items() if key not in closed}


def one_level(block: KernelBlock) -> KernelBlock:
    """The block without its independent factors."""
    others = (kernel for kernel in block.kernels if not kernel.independent)
    rest = tuple(each.pooled() if isinstance(each, Centring) else each for each in others)
    return replace(block, inner=rest, outer=None, mixing=None)


def prior_variance(
    block: KernelBlock,
    features: Features,
    rows: int,
    values: Values,
    exact: Sequence[Truncated] = (),
) -> Array:
    """Rows × draws, for a block of one level. The `exact` kernels do without their basis."""
    variance = np.tile(values[block.amplitude] ** 2, (rows, 1))
    for kernel in (each for each in block.inner if each not in exact):
        variance = variance * np.atleast_2d(kernel.variance_of(kernel.basis(features), values)).T
    for each in exact:
        variance = variance * each.exact_variance(features, values)
    return variance


def check_levels(
    design: Design, block: TermBlock, rows: Rows, keys: Iterable[str], may_sample: bool
) -> None:
    for key in keys:
        grouping = design.inputs[key]
        if not isinstance(grouping, Grouping) or (grouping.evaluate(rows) >= 0).all():
            continue
        leave_out = f"exclude={[piece.name for piece in block.pieces]} leaves the term out"
        if key not in exchangeable(design, block):
            raise grouping.unseen(rows, f"{block.name} is defined for those alone; {leave_out}.")
        if not may_sample:
            sample = 'In predict, new_levels="sample" draws new groups from their prior'
            sample += f', groups={{{grouping.text!r}: "average"}} averages over them'
            raise grouping.unseen(rows, f"{sample}, and {leave_out}.")


def unseen_levels(
    design: Design, block: TermBlock, rows: Rows, seed: int
) -> Iterator[tuple[Array, np.random.Generator]]:
    """For each unseen level, its rows and the source of its draws.

    The level's own name seeds its draws, so that they do not depend on the other rows.
    """
    groupings = independent(design, block)
    fresh = np.flatnonzero(np.any([each.evaluate(rows) < 0 for each in groupings.values()], axis=0))
    if not len(fresh):
        return
    labels = zip(*(each.labels_at(rows.take(fresh)) for each in groupings.values()), strict=True)
    members: dict[tuple[str, ...], list[int]] = {}
    for position, label in zip(fresh.tolist(), labels, strict=True):
        members.setdefault(label, []).append(position)
    for label, found in members.items():
        digest = hashlib.sha256(repr((block.name, label)).encode()).digest()
        yield np.array(found), np.random.default_rng([seed, *digest])
