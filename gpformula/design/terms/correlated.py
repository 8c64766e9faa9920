"""`(1 + x | g)`: each level's effects are jointly normal, or jointly Student-t.

The correlation matrix is held as its canonical partial correlations, which under LKJ are
independent with beta priors (Lewandowski, Kurowicka and Joe 2009).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np

from gpformula.arrays import Array
from gpformula.design.blocks.base import Piece, TermBlock
from gpformula.design.blocks.roots import VARIANCE_FLOOR, DenseRoot
from gpformula.design.design import PriorRow
from gpformula.design.draft import Draft, Side
from gpformula.design.priors.hypers import make_hyper
from gpformula.design.priors.mixtures import StudentMixture
from gpformula.design.priors.prior import Joint, Prior
from gpformula.design.units import Scale
from gpformula.errors import PriorError
from gpformula.kernels import Features, Kernel, LevelKernel, Multiplier, StanExpression, Values
from gpformula.kernels.base import fragment
from gpformula.linalg import diagonal


@dataclass(frozen=True)
class CorrelatedBlock(TermBlock):
    """The effects `terms`, whose columns are `slopes`; None stands for the intercept.

    `partials` and `labels` have an entry for each pair of effects, in the order of `combinations`.
    """

    name: str
    predictor: str
    terms: tuple[str, ...]
    slopes: tuple[Multiplier | None, ...]
    sds: tuple[str, ...]
    partials: tuple[str, ...]
    labels: tuple[str, ...]
    outer: LevelKernel | None = None
    mixing: StudentMixture | None = None

    dense = True
    varying = True

    @property
    def kernels(self) -> tuple[Kernel, ...]:
        return tuple(kernel for kernel in (self.outer, *self.slopes) if kernel)

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(key for kernel in self.kernels for key in kernel.keys)

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        mixing = (self.mixing.nu, self.mixing.name) if self.mixing else ()
        return *self.sds, *self.partials, *mixing

    @property
    def width(self) -> int:
        return len(self.terms)

    @property
    def exchangeable(self) -> bool:
        return self.mixing is None

    @property
    def pieces(self) -> tuple[Piece, ...]:
        group = self.keys[:1]
        return tuple(
            Piece(name, slice(at, at + 1), group + slope.keys, slope.unit)
            if slope
            else Piece(name, slice(at, at + 1), group)
            for at, (name, slope) in enumerate(zip(self.terms, self.slopes, strict=True))
        )

    def inner_basis(self, features: Features) -> Array:
        ones = np.ones((len(features[self.keys[0]]), 1))
        return np.hstack([slope.basis(features) if slope else ones for slope in self.slopes])

    def _correlation_root(self, values: Values) -> Array:
        root = np.zeros((*np.shape(values[self.partials[0]]), self.width, self.width))
        for name, (j, i) in zip(self.partials, combinations(range(self.width), 2), strict=True):
            root[..., i, j] = values[name]
        left = np.sqrt(np.cumprod(1 - root[..., :-1] ** 2, axis=-1))
        diagonal(root)[...] = 1
        root[..., 1:] *= left
        return root

    def root(self, values: Values) -> DenseRoot:
        root = self._correlation_root(values)[..., None, :, :]
        for at, name in enumerate(self.sds):
            root[..., at, :] *= np.asarray(values[name])[..., None, None]
        if self.mixing:
            root = root * np.sqrt(values[self.mixing.name])[..., None, None]
        diagonal(root)[...] += VARIANCE_FLOOR**0.5
        return DenseRoot(root)

    def stan(self, tag: str) -> StanExpression:
        text = f"cholesky_of_partials([{', '.join(self.sds)}]', [{', '.join(self.partials)}]')"
        if self.mixing:
            text = f"exp(log_{self.mixing.name}[c] / 2) * {text}"
        return StanExpression(text, (fragment("cholesky_of_partials"),))

    def report(self, values: Values, weights: Array) -> dict[str, Array]:
        root = self._correlation_root(values)
        pairs = zip(self.labels, combinations(range(self.width), 2), strict=True)
        return {label: np.vecdot(root[:, i], root[:, j]) for label, (i, j) in pairs}


def declare_correlations(
    draft: Draft, side: Side, effects: Sequence[str], group: str
) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """The names of the partial correlations, and the labels of the correlations."""
    pairs = list(combinations(range(len(effects)), 2))
    terms = [f"{side.prefix}{effects[i]}, {effects[j]}|{group}" for i, j in pairs]
    names = tuple(f"partial_{draft.tag}_{i + 1}_{j + 1}" for i, j in pairs)
    labels = tuple(f"cor[{term}]" for term in terms)
    # One prior serves the whole matrix, whichever of its entries it is given for.
    keys = [f"cor[{x}]" for term in (*terms, side.prefix + group) for x in side.spellings(term)]
    prior = draft.book.joint([*keys, *side.classes("cor")], Joint("lkj", (1.0,)))
    if isinstance(prior, Prior):
        if len(pairs) > 1 and str(prior) != "constant(0)":
            raise PriorError(
                f"The correlations of {len(effects)} effects by {group} take lkj(eta), not {prior}."
            )
        hypers = [make_hyper(*x, prior, Scale(), (-1, 1)) for x in zip(names, labels, strict=True)]
    else:
        hypers = []
        for name, label, (column, _) in zip(names, labels, pairs, strict=True):
            shape = prior.arguments[0] + (len(effects) - 2 - column) / 2
            # The beta is that of (1 + r) / 2, of which r is the value in internal units.
            beta, half = Prior("beta", (shape, shape)), Scale(0.5, 0.5)
            hypers.append(make_hyper(name, f"partial {label}", beta, half, (0, 1), 0.5))
    draft.hypers += hypers
    draft.priors += [PriorRow(label, str(prior), prior.from_user) for label in labels]
    return names, labels
