"""Draws of the weights of compressed blocks, as draws of the whole blocks' weights."""

from dataclasses import replace

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Design, cost
from gpformula.gaussian.compression.block import CompressedBlock, whole_of
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Values
from gpformula.threads import spread

# The entries of the arrays that one job works on.
_JOB_ENTRIES = 500_000


def _jobs(values: Values, block: CompressedBlock) -> list[Array]:
    """Values × repeats of positions of draws, each row with equal hyperparameters.

    A chain that stays put repeats them, and they then share one root.
    """
    table = np.column_stack([values[name] for name in block.hyperparameters])
    _, code, repeats = np.unique(table, axis=0, return_inverse=True, return_counts=True)
    order, found = np.argsort(code.ravel(), kind="stable"), []
    for repeat in np.unique(repeats):
        alike = order[repeats[code.ravel()[order]] == repeat].reshape(-1, repeat)
        entries = repeat * block.whole.size + block.width**2
        found += np.array_split(alike, min(-(-len(alike) * entries // _JOB_ENTRIES), len(alike)))
    return found


def restored(
    design: Design, values: Values, weights: Array, rng: np.random.Generator, workers: int = 1
) -> Array:
    whole = replace(design, blocks=tuple(map(whole_of, design.blocks)))
    if whole.blocks == design.blocks:
        return weights
    result, jobs = np.empty((len(weights), whole.size)), []
    for block, given, wanted in zip(design.blocks, design.spans, whole.spans, strict=True):
        if isinstance(block, CompressedBlock):
            draws = _jobs(values, block)
            jobs += [
                (block, given, wanted, *job)
                for job in zip(draws, rng.spawn(len(draws)), strict=True)
            ]
        else:
            result[:, wanted] = weights[:, given]

    def fill(job: tuple[CompressedBlock, slice, slice, Array, np.random.Generator]) -> None:
        block, given, wanted, draws, own_rng = job
        result[draws, wanted] = block.restore(
            pick(values, draws[:, 0]), weights[draws, given], own_rng
        )

    list(spread(fill, jobs, workers, 20 * cost.ENTRY * _JOB_ENTRIES))
    return result
