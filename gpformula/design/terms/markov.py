"""Putting a product in the state-space form, and what stands in the way."""

from dataclasses import replace

import numpy as np

from gpformula.arrays import distinct_rows
from gpformula.columns import Source
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.design import Design
from gpformula.design.fields import CollapsedField
from gpformula.errors import DataError
from gpformula.kernels import Hilbert, Matern, Truncated
from gpformula.kernels.markov import ORDERS, Markov


def markov_order(kernel: Truncated) -> int | None:
    """That of its state, if the kernel has this form."""
    if isinstance(kernel, Hilbert) and isinstance(kernel.spectrum, Matern):
        plain = len(kernel.inputs) == 1 and kernel.onset is None
        return ORDERS.get(kernel.spectrum.nu) if plain else None
    return None


def markov_obstacle(design: Design, source: Source, at: int, position: int) -> str | None:
    """Why `with_markov` cannot be used in this model, with the way round it."""
    term = design.blocks[at]
    assert isinstance(term, KernelBlock)
    asked, along = f'{term.name} has approx="markov"', term.truncated[position]
    if not source.in_memory:
        return f"{asked}, which needs every row at once. Pass data.compute(), or leave approx out."
    if term.per_level:
        return f"{asked}, whose levels share their hyperparameters. Leave out share=False."
    for block in design.blocks:
        if isinstance(block, SparseBlock | ResidualBlock | CollapsedField):
            return (
                f"{asked}, which cannot be fitted beside {block.name}, nor any ar() or car(). "
                "Leave out approx, or one of the two terms."
            )
        own = along.inputs, markov_order(along)
        if isinstance(block, MarkovBlock) and (block.time.keys, block.time.order) != own:
            return (
                f"{asked}, and so has {block.name}. Give both the same input and cov there, or "
                "leave out approx in one."
            )
    return None


def with_markov(design: Design, source: Source, at: int, position: int) -> Design:
    """The term `at` in the state-space form along its inner kernel at `position`."""
    term, rows = design.blocks[at], source.rows
    assert isinstance(term, KernelBlock)
    along, features = term.truncated[position], design.features(rows, term.keys)
    assert isinstance(along, Hilbert)
    (key,), order = along.inputs, markov_order(along)
    assert order
    time = Markov(key, along.lscales[0], order, along.unit[0], np.unique(features[key]))
    others = [
        replace(kernel, auto_form=False) if isinstance(kernel, Truncated) else kernel
        for kernel in term.kernels
        if kernel is not along
    ]
    places = len(distinct_rows((features[x] for k in others for x in k.keys), len(rows))[1])
    block = MarkovBlock(term.name, term.predictor, term.amplitude, (*others, time), places=places)
    return design.with_block(at, block)


def with_asked_markov(design: Design, source: Source, asked: dict[int, int]) -> Design:
    """`asked` has, by block, the position of the kernel that is marked."""
    for at, position in asked.items():
        if problem := markov_obstacle(design, source, at, position):
            raise DataError(problem)
        design = with_markov(design, source, at, position)
    return design
