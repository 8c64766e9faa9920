"""What one block adds to its predictor at any rows, draw by draw.

`Part` serves every block whose basis can be evaluated at new rows. A kind of block that needs more
has a subclass, listed in `latent.PARTS`.
"""

from collections.abc import Callable, Collection
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np
from scipy import sparse
from scipy.special import gammaincinv, ndtr

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.design import TermBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.design import Feature
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features, row_product
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.new_levels import check_levels, exchangeable, unseen_levels

B = TypeVar("B", bound=TermBlock)
#: A direction with less than this share of the largest variance is not in use.
_LEAST_VARIANCE = 1e-4
_FEW_LEVELS = 30


def by_level(levels: Array, inner: Array) -> sparse.csc_array:
    """Each level's own copy of the columns `inner`."""
    row, column = np.indices(inner.shape).reshape(2, -1)
    shape = len(inner), (levels.max() + 1) * inner.shape[1]
    return sparse.csc_array((inner.ravel(), (row, levels[row] * inner.shape[1] + column)), shape)


def leading(matrix: Array) -> Array:
    """The principal components of its columns that are in use."""
    variances, directions = np.linalg.eigh(matrix.T @ matrix)
    return np.asarray(matrix @ directions[:, variances > _LEAST_VARIANCE * variances.max()])


class Part(Generic[B]):
    """The terms `names` of the block at position `at`, in internal units.

    `draws` picks among the posterior's. `seed` fixes the draws for unseen groups, which are
    refused if it is None.
    """

    def __init__(
        self,
        fitted: Fitted,
        at: int,
        names: Collection[str],
        draws: Array | slice,
        seed: int | None,
    ) -> None:
        self.fitted, self.seed, self.span = fitted, seed, fitted.design.spans[at]
        self.block: B = fitted.design.blocks[at]  # type: ignore[assignment]
        self.draws = np.arange(fitted.posterior.count)[draws]
        self.values = pick(fitted.posterior.values, draws)
        self.weights = fitted.posterior.weights[draws, self.span]
        self._chosen = [piece for piece in self.block.pieces if piece.name in names]

    @property
    def _term(self) -> TermBlock:
        """The block whose kernels say what the term is."""
        return self.block

    @cached_property
    def _open(self) -> dict[str, Feature]:
        return dict(exchangeable(self.fitted.design, self._term))

    @property
    def exchangeable(self) -> list[Feature]:
        """The features whose levels are independent draws, so that there can be more."""
        return list(self._open.values())

    def check(self, rows: Rows) -> None:
        """Refuses, or warns of, rows where the block has no sound value."""
        check_levels(self.fitted.design, self._term, rows, self._open, self.seed is not None)
        self.check_inputs(rows)

    def check_inputs(self, rows: Rows) -> None:
        """As `check`, for rows that need not have the `exchangeable` features."""
        keys = dict.fromkeys(k for each in self._chosen for k in each.keys if k not in self._open)
        check_levels(self.fitted.design, self._term, rows, keys, may_sample=False)

    def at(self, rows: Rows) -> Array:
        """Rows × draws."""
        features = self._features(rows)
        part = self.at_known_levels(features)
        if self.seed is not None:
            for positions, rng in unseen_levels(self.fitted.design, self.block, rows, self.seed):
                part[positions] = self.at_new_level(pick(features, positions), rng)
        return part

    def _features(self, rows: Rows, without: Collection[str] = ()) -> Features:
        """Those that only the block's other terms read are zero, and need no column."""
        keys = dict.fromkeys(k for piece in self._chosen for k in piece.keys if k not in without)
        unread = {key: np.zeros(len(rows)) for key in self.block.keys if key not in keys}
        return self.fitted.design.features(rows, keys) | unread

    def _basis(self, features: Features) -> Array:
        basis = self.block.inner_basis(features)
        if len(self._chosen) == len(self.block.pieces):
            return basis
        kept = np.zeros(self.block.width)
        for piece in self._chosen:
            kept[piece.columns] = 1
        return basis * kept

    @cached_property
    def curves(self) -> Array:
        """Draws × levels × width."""
        return self.block.curves(self.weights)

    def at_known_levels(self, features: Features) -> Array:
        """Rows × draws; any value will do in a row of an unseen level."""
        return self._weighted(self._basis(features), features)

    def _weighted(self, basis: Array, features: Features) -> Array:
        outer = self.block.outer
        if outer is None:
            return basis @ self.curves[:, 0].T
        if self.block.width == 1:
            return basis * self.curves[:, features[outer.key], 0].T
        part = np.empty((len(basis), len(self.draws)), dtype=basis.dtype)
        for level, positions in runs(features[outer.key]):
            part[positions] = basis[positions] @ self.curves[:, level].T
        return part

    def at_new_level(self, features: Features, rng: np.random.Generator) -> Array:
        """Rows × draws, for the rows of one unseen level."""
        return self._basis(features) @ self.block.new_level(self.values, rng).T

    def columns(self, rows: Rows) -> sparse.csc_array:
        """What the term can be at these rows: for each level, the directions that it has in use."""
        block, features = self.block, self._features(rows)
        sd = np.sqrt(block.root(self.fitted.typical).variance.mean(axis=0))
        inner = leading(self._basis(features) * sd)
        if block.outer is None:
            return sparse.csc_array(inner)
        # Curves that sum to zero over many levels are all but free, and stay sparse if taken so.
        if block.outer.size < block.outer.levels <= _FEW_LEVELS:
            return sparse.csc_array(row_product([block.outer.basis(features), inner]))
        return by_level(features[block.outer.key], inner)

    @cached_property
    def _new_root(self) -> Array:
        """Draws × width × width, of a new level's covariance but for any `mixture`."""
        block, count = self.block, len(self.draws)
        unmixed = {block.mixing.name: np.ones((count, 1))} if block.mixing else {}
        root = block.root(self.values | unmixed)
        units = (np.tile(each, (count, 1, 1)) for each in np.eye(block.width))
        return np.stack([root.times(each)[:, 0] for each in units], axis=-1)

    def loadings(self, rows: Rows) -> Array:
        """Draws × rows × width: a new level's values are these times standard normals."""
        absent = [key for key, x in self._open.items() if not {*x.factors} <= rows.codes.keys()]
        return np.asarray(self._basis(self._features(rows, absent)) @ self._new_root)

    def variance(self, rows: Rows) -> Array:
        """Rows × draws: the prior variance of a new level, but for any `mixture`."""
        return np.asarray((self.loadings(rows) ** 2).sum(axis=-1).T)

    @property
    def mixture(self) -> Callable[[Array], Array] | None:
        """For Student-t levels: from a standard normal to the variance's multiplier, per draw."""
        if self.block.mixing is None:
            return None
        half = self.values[self.block.mixing.nu][:, None] / 2
        return lambda z: half / gammaincinv(half, ndtr(-np.clip(z, -8, 8)))


class SitePart(Part[SparseBlock]):
    """A sparse block at its own sites."""

    def at_known_levels(self, features: Features) -> Array:
        return (self.weights[:, self.block.sites(features)] * self.block.multiplier(features)).T

    def columns(self, rows: Rows) -> sparse.csc_array:
        features = self._features(rows)
        return by_level(self.block.sites(features), self.block.multiplier(features)[:, None])
