"""Exact draws of the weights, given the hyperparameters."""

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.design import Design
from gpformula.errors import SamplingError
from gpformula.gaussian.compression.restoring import restored
from gpformula.gaussian.marginal import Marginal, pick
from gpformula.kernels import Values
from gpformula.threads import spread

# The entries of the arrays that one job works on.
_CHUNK_ENTRIES = 500_000


def draw_weights(
    marginal: Marginal, values: Values, counts: Array, rng: np.random.Generator, workers: int
) -> Array:
    """`counts[i]` draws at the i-th of `values`, in that order, on the design's own weights."""
    layout, ends = marginal.layout, np.r_[0, np.cumsum(counts)]
    weights, wanted = np.empty((ends[-1], marginal.design.size)), np.flatnonzero(counts)
    # Single draws are made in stacks, and several from one factorisation.
    step = max(_CHUNK_ENTRIES // marginal.solver.entries, 1) if counts.max() == 1 else 1
    batches = [wanted[at : at + step] for at in range(0, len(wanted), step)]

    @np.errstate(all="ignore")
    def fill(job: tuple[Array, np.random.Generator]) -> None:
        batch, own_rng = job
        conditional = marginal.conditional(pick(values, batch if len(batch) > 1 else batch[0]))
        if not np.isfinite(conditional.log_marginal).all():
            raise SamplingError(
                "The weights cannot be drawn: the noise is too small beside the terms' prior "
                "scales for floating point. Narrow the priors of sdgp and b, or fix sigma."
            )
        mine = weights[ends[batch[0]] : ends[batch[-1] + 1]]
        for span in [slice(0, len(mine))] if len(batch) > 1 else chunks(*mine.shape):
            mine[span] = conditional.draw(own_rng, span.stop - span.start)

    jobs = list(zip(batches, rng.spawn(len(batches)), strict=True))
    list(spread(fill, jobs, workers, step * layout.seconds))
    repeated = pick(values, np.repeat(np.arange(len(counts)), counts))
    return restored(marginal.design, repeated, weights, rng, workers)


def prior_weights(design: Design, values: Values, rng: np.random.Generator, count: int) -> Array:
    weights = np.tile(design.fixed_mean, (count, 1))
    for block, span in zip(design.blocks, design.spans, strict=True):
        for some in chunks(count, block.width**2):
            z = rng.standard_normal((some.stop - some.start, block.copies, block.width))
            weights[some, span] += block.root(pick(values, some)).times(z).reshape(len(z), -1)
    return weights


def with_pinned(design: Design, values: Values, weights: Array) -> Array:
    """Weights that the hyperparameters fix take their exact values, free of the variance floor."""
    if design.pinned:
        weights[:, list(design.pinned)] = design.pinned_values(values)
    return weights
