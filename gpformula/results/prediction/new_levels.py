"""Levels that training never saw: refused, or drawn from their prior."""

import hashlib
from collections.abc import Iterator

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows
from gpformula.design import Design, TermBlock
from gpformula.design.inputs.groupings import Grouping
from gpformula.kernels import Identity


def _independent(design: Design, block: TermBlock) -> dict[str, Grouping]:
    """The block's factors whose levels are exchangeable draws, so that there can be more."""
    keys = [k.key for k in block.kernels if isinstance(k, Identity) and not block.per_level]
    return {key: each for key in keys if isinstance(each := design.inputs[key], Grouping)}


def check_levels(design: Design, block: TermBlock, rows: Rows, may_sample: bool) -> None:
    independent = _independent(design, block)
    closed = {key for k in block.kernels if not isinstance(k, Identity) for key in k.keys}
    for key in block.keys:
        grouping = design.inputs[key]
        if not isinstance(grouping, Grouping) or (grouping.evaluate(rows) >= 0).all():
            continue
        leave_out = f"exclude={[piece.name for piece in block.pieces]} leaves the term out"
        if key in closed or key not in independent:
            raise grouping.unseen(rows, f"{block.name} is defined for those alone; {leave_out}.")
        if not may_sample:
            sample = 'In predict, new_levels="sample" draws new groups from their prior'
            raise grouping.unseen(rows, f"{sample}, and {leave_out}.")


def unseen_levels(
    design: Design, block: TermBlock, rows: Rows, seed: int
) -> Iterator[tuple[Array, np.random.Generator]]:
    """For each unseen level, its rows and the source of its draws.

    The level's own name seeds its draws, so that they do not depend on the other rows.
    """
    groupings = _independent(design, block)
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
