"""What one block adds to its predictor at any rows, draw by draw.

`Part` serves every block whose basis can be evaluated at new rows. A kind of block that needs more
has a subclass, listed in `latent.PARTS`.
"""

from collections.abc import Collection
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from gpformula.arrays import Array, runs
from gpformula.columns import Rows
from gpformula.design import TermBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.gaussian.marginal import pick
from gpformula.kernels import Features
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.new_levels import check_levels, unseen_levels

B = TypeVar("B", bound=TermBlock)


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

    def check(self, rows: Rows) -> None:
        """Refuses, or warns of, rows where the block has no sound value."""
        check_levels(self.fitted.design, self.block, rows, may_sample=self.seed is not None)

    def at(self, rows: Rows) -> Array:
        """Rows × draws."""
        features = self._features(rows)
        part = self.at_known_levels(features)
        if self.seed is not None:
            for positions, rng in unseen_levels(self.fitted.design, self.block, rows, self.seed):
                part[positions] = self.at_new_level(pick(features, positions), rng)
        return part

    def _features(self, rows: Rows) -> Features:
        """Those that only the block's other terms read are zero, and need no column."""
        keys = dict.fromkeys(key for piece in self._chosen for key in piece.keys)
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
        basis, outer = self._basis(features), self.block.outer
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


class SitePart(Part[SparseBlock]):
    """A sparse block at its own sites."""

    def at_known_levels(self, features: Features) -> Array:
        return (self.weights[:, self.block.sites(features)] * self.block.multiplier(features)).T
