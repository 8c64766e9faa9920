"""A block on the span of its basis at the rows.

Nothing is lost, whatever the hyperparameters. A wide boundary is then nearly free.
"""

import operator
from collections.abc import Callable
from functools import partial

import numpy as np

from gpformula.arrays import Array, chunks, distinct_rows
from gpformula.columns import Rows, Source
from gpformula.design import Block, Design, KernelBlock
from gpformula.gaussian.compression.block import (
    RANK_TOLERANCE,
    CompressedBlock,
    compressible,
    worth_compressing,
)
from gpformula.kernels import Features
from gpformula.linalg import row_root


def _at_distinct_inputs(block: KernelBlock, features: Features) -> dict[str, Array]:
    """The features of the inner basis's distinct rows."""
    inner = dict.fromkeys(key for kernel in block.inner for key in kernel.keys)
    count = len(features[block.keys[0]])
    first = distinct_rows((features[key] for key in inner), count)[1]
    return {key: features[key][first] for key in block.keys}


def _gram(block: Block, features: Features) -> Array:
    spans = chunks(len(features[block.keys[0]]), block.width)
    bases = (block.inner_basis({key: x[span] for key, x in features.items()}) for span in spans)
    return sum((x.T @ x for x in bases), np.zeros((block.width, block.width)))


def _gram_of_rows(design: Design, block: KernelBlock, rows: Rows) -> Array:
    return _gram(block, _at_distinct_inputs(block, design.features(rows, block.keys)))


def spanned(
    design: Design,
    given: Block,
    inputs: Callable[[tuple[str, ...]], list[Features]],
    source: Source,
) -> Block:
    """At the rows of `source` and those that `inputs` gives; or `given`, if that does not pay."""
    block = compressible(design, given)
    if block is None:
        return given
    parts = inputs(block.keys)
    features = _at_distinct_inputs(
        block, {key: np.concatenate([x[key] for x in parts]) for key in block.keys}
    )
    count = len(features[block.keys[0]])
    if not worth_compressing(block, min(count, block.least_rank)):
        return block
    if count < block.width and source.in_memory:
        basis = block.inner_basis(features)
        rows = basis[np.abs(basis).any(axis=1)]
    else:
        gram = _gram(block, features)
        if not source.in_memory:
            gram += source.reduce(partial(_gram_of_rows, design, block), operator.add)
        rows = row_root(gram, RANK_TOLERANCE)
    if not len(rows):
        return block
    compressed = CompressedBlock.of(block, rows, np.ones(block.width))
    return compressed if worth_compressing(block, compressed.width) else block
