"""A block on the few directions of its basis that the data can inform."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import lapack

from gpformula.arrays import Array
from gpformula.design import Block, Design, cost
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.roots import DenseRoot
from gpformula.gaussian.compression.spectra import Spectra
from gpformula.gaussian.solvers.sparse_layout import in_sparse_system
from gpformula.kernels import Features, LevelKernel, Values, row_product

# Up to this many entries, a table of every basis function's outer product gives the covariances
# of many values of the hyperparameters in one product of matrices.
_MOST_TABULATED = 400_000
#: Eigenvalues below this share of the largest are hardly above rounding error.
RANK_TOLERANCE = 1e-14
# A basis this narrow costs next to nothing as it is.
_NARROW = 8
# A gradient takes two roots for each hyperparameter, which past this width outweighs what is saved
# on a basis that the user sized. An automatic one has a wide boundary, and so far more to lose.
_WIDEST = 600
# Past this many separate priors, a root for each costs more than a narrower basis saves.
_MOST_PRIORS = 8


def whole_of(block: Block) -> Block:
    return block.whole if isinstance(block, CompressedBlock) else block


def compressible(design: Design, block: Block) -> KernelBlock | None:
    """The whole block, if it has a diagonal root that a dense one may replace."""
    whole = whole_of(block)
    if not isinstance(whole, KernelBlock) or whole.dense or whole.linked:
        return None
    if in_sparse_system(design, whole):
        return None
    return (
        whole
        if whole.width > _NARROW and (whole.exchangeable or whole.copies <= _MOST_PRIORS)
        else None
    )


def worth_compressing(block: KernelBlock, width: float) -> bool:
    """Whether a dense root of this width is cheaper than the diagonal one of the whole basis.

    The block is taken to be half of its model.
    """
    if width > _WIDEST and not all(getattr(each, "auto_k", True) for each in block.inner):
        return False
    priors, share = 1 if block.exchangeable else block.copies, min(block.copies, _MOST_PRIORS)
    dense = priors * cost.dense_root(width, block.width, 2 * share**2 * width)
    return dense + cost.dense(2 * share * width) < cost.dense(2 * share * block.width)


@dataclass(frozen=True, eq=False)
class CompressedBlock:
    """The weights are `projection @` those of `whole`, and the basis is `whole`'s `@ mixture`.

    On the rows that it was made for, it gives the same function as `whole`.
    """

    whole: KernelBlock
    mixture: Array
    projection: Array
    spectra: "Spectra | None" = None

    @classmethod
    def of(cls, whole: KernelBlock, rows: Array, variance: Array, dropped: float = 0.0) -> Self:
        """`rows` is a root of the inner basis's X'WX, and `variance` a bound on the weights'.

        An eigenvalue of their product is the information on one direction. The least are left out,
        up to a root sum of squares of `dropped`, which bounds the change of the log likelihood.
        """
        weighted = rows * variance
        information, directions = np.linalg.eigh(weighted @ rows.T)
        kept = np.sqrt(np.cumsum(information**2)) > dropped
        kept[-1] = True
        kept &= information > RANK_TOLERANCE * information[-1]
        information, directions = information[kept][::-1], directions[:, kept][:, ::-1]
        return cls(whole, weighted.T @ directions / information, directions.T @ rows)

    @property
    def name(self) -> str:
        return self.whole.name

    @property
    def predictor(self) -> str:
        return self.whole.predictor

    @property
    def keys(self) -> tuple[str, ...]:
        return self.whole.keys

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return self.whole.hyperparameters

    @property
    def outer(self) -> LevelKernel | None:
        return self.whole.outer

    @property
    def exchangeable(self) -> bool:
        return self.whole.exchangeable

    @property
    def copies(self) -> int:
        return self.whole.copies

    @property
    def width(self) -> int:
        return len(self.projection)

    @property
    def size(self) -> int:
        return self.copies * self.width

    def inner_basis(self, features: Features) -> Array:
        return np.asarray(self.mixture.T @ self.whole.inner_basis(features).T).T

    row_width, row_basis = width, inner_basis

    def near(self, values: Values) -> Self:
        return self

    def basis(self, features: Features) -> Array:
        inner = self.inner_basis(features)
        return inner if self.outer is None else row_product([self.outer.basis(features), inner])

    @cached_property
    def _table(self) -> Array | None:
        if self.projection.size * self.width > _MOST_TABULATED:
            return None
        columns = self.projection.T
        return (columns[:, :, None] * columns[:, None, :]).reshape(len(columns), -1)

    def _covariance(self, variance: Array) -> Array:
        """Of a copy's weights, from the variances of the whole block's."""
        flat, shape = variance.reshape(-1, variance.shape[-1]), (self.width, self.width)
        if self._table is not None:
            return (flat @ self._table).reshape(*variance.shape[:-1], *shape)
        if self.spectra is None:
            covariances, left = np.empty((len(flat), *shape)), np.arange(len(flat))
        else:
            covariances, left = self.spectra.covariances(flat)
        for at in left:
            scaled = self.projection * np.sqrt(flat[at])
            np.matmul(scaled, scaled.T, out=covariances[at])
        return covariances.reshape(*variance.shape[:-1], *shape)

    def for_spectra(self, variances: Array, tolerance: float) -> "CompressedBlock":
        """The same block, quicker for variances like these, of draws × the whole block's width.

        A covariance is then off by at most `tolerance` in any direction.
        """
        if self._table is not None:
            return self
        return replace(self, spectra=Spectra.of(self.projection, variances, tolerance))

    def variance(self, values: Values) -> Array:
        """Of the whole block's weights."""
        return self.whole.variance(values)

    def root_of(self, variance: Array) -> DenseRoot:
        return DenseRoot.of(self._covariance(variance))

    def root(self, values: Values) -> DenseRoot:
        return self.root_of(self.variance(values))

    def cut_root(self, values: Values, kept: Array) -> DenseRoot:
        return self.root_of(self.variance(values) * kept)

    def restore(self, values: Values, weights: Array, rng: np.random.Generator) -> Array:
        """To draws of `whole`'s weights, by their prior given these (Matheron's rule).

        Both are values × draws × weights.
        """
        variance = self.whole.root(values).variance
        factor = self.root_of(variance).array
        shape = (len(weights), variance.shape[1], -1)  # values × priors × what shares each
        runs = weights.reshape(*weights.shape[:2], self.copies, self.width).swapaxes(1, 2)
        runs, variance = runs.reshape(*shape, self.width), variance[:, :, None]
        prior = np.sqrt(variance) * rng.standard_normal((*runs.shape[:-1], self.whole.width))
        gap = runs - np.tensordot(prior, self.projection, (-1, -1))
        for at in np.ndindex(factor.shape[:2]):
            gap[at] = lapack.dpotrs(factor[at].T, gap[at].T)[0].T
        prior += variance * np.tensordot(gap, self.projection, 1)
        drawn = prior.reshape(len(weights), self.copies, weights.shape[1], -1).swapaxes(1, 2)
        return drawn.reshape(*weights.shape[:2], -1)
