"""A field at any points, from its values at the sites, which may be seen through noise."""

from typing import NamedTuple

import numpy as np
from scipy import sparse

from gpformula.arrays import Array
from gpformula.design.fields import FieldBlock
from gpformula.design.fields.covariance import Pairs, Points, variances
from gpformula.kernels import Values
from gpformula.linalg import diagonal

# A new point is conditioned on this many times the sites that a site is, within these limits. It
# is done once and not at every step of a sampler, and a point in a gap needs a wider view.
_MORE_NEIGHBOURS, _LEAST_ON_A_LINE, _LEAST, _MOST = 3, 30, 60, 160
_BATCH_ENTRIES = 200_000


class Kriged(NamedTuple):
    """The mean is `weights @` the values at the sites, and `variance` is what they leave open."""

    weights: Array | sparse.csr_array
    variance: Array


def nearest_count(block: FieldBlock) -> int:
    """The sites on which a new point is conditioned."""
    if block.neighbours is None:
        return block.count
    least = _LEAST_ON_A_LINE if block.in_line or block.latent else _LEAST
    most = max(_MOST, block.neighbours)
    return min(int(np.clip(_MORE_NEIGHBOURS * block.neighbours, least, most)), block.count)


def _real_solve(matrices: Array, right: Array) -> Array:
    """A complex step in `right` goes through as a second column."""
    if not np.iscomplexobj(right):
        return np.linalg.solve(matrices, right[..., None])[..., 0]
    both = np.linalg.solve(matrices, np.stack([right.real, right.imag], axis=-1))
    return np.asarray(both[..., 0] + 1j * both[..., 1])


class Kriging:
    """At one value of the hyperparameters. `noise` is its variance at each site."""

    def __init__(self, block: FieldBlock, values: Values, noise: Array) -> None:
        self._block, self._values = block, values
        self._diagonal = block.variances(values) + noise
        self._whitening = block.whitening(values, noise) if block.neighbours is None else None

    def __call__(self, points: Points, skip: int = 0) -> Kriged:
        """The nearest-neighbour form can `skip` so many of the nearest sites."""
        block, rows = self._block, np.arange(len(points[0]))
        prior = variances(block.term, points)(self._values)
        if self._whitening is not None:
            every = np.arange(block.count)[:, None]
            across = Pairs(block.term, block.points, every, points, rows)(self._values)
            white = self._whitening.times(across)
            weights = self._whitening.transposed_times(white).T
            return Kriged(weights, prior - (white * white).sum(axis=0))
        count = min(nearest_count(block), block.count - skip)
        near = block.tree.query(block.places(points), np.arange(count) + skip + 1)[1]
        across = Pairs(block.term, block.points, near, points, rows[:, None])(self._values)
        local, step = np.empty_like(across), max(_BATCH_ENTRIES // count**2, 1)
        for span in (slice(start, start + step) for start in range(0, len(rows), step)):
            i, j = near[span, :, None], near[span, None, :]
            among = Pairs(block.term, block.points, i, block.points, j)(self._values)
            diagonal(among)[...] = self._diagonal[near[span]]
            local[span] = _real_solve(among, across[span])
        entries = local.ravel(), near.ravel(), count * np.arange(len(rows) + 1)
        by_site = sparse.csr_array(entries, shape=(len(rows), block.count))
        return Kriged(by_site, prior - (local * across).sum(axis=1))
