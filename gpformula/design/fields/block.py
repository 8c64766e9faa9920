"""The block of a term that is held at its sites, the distinct rows of its inputs."""

import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import ClassVar, Self

import numpy as np
import pandas as pd
from scipy.spatial import KDTree

import gpformula.design.fields.stan as stan
from gpformula.arrays import Array
from gpformula.design import cost
from gpformula.design.blocks.base import Block, TermBlock
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.roots import VARIANCE_FLOOR
from gpformula.design.fields.covariance import Pairs, Points, points_of, variances
from gpformula.design.fields.neighbours import earlier_neighbours, max_min_order
from gpformula.design.fields.whitening import (
    AllPairs,
    NeighbourSets,
    Pattern,
    Whitening,
)
from gpformula.kernels import Features, Identity, Mask, StanExpression, Truncated, Values
from gpformula.kernels.base import fragment

# Coordinates that agree to this many decimals, in units of their range, are one site.
_DECIMALS = 11


def _identities(term: KernelBlock, points: Points) -> Array:
    """Rows that are equal exactly where the term takes the same value."""
    table = np.round(np.hstack(points).real, _DECIMALS) + 0.0
    if (scale := variances(term, points).constant) is not None:
        table[scale == 0] = 0
    return table


@dataclass(frozen=True, eq=False)
class FieldBlock(TermBlock):
    """`term`'s kernel at the sites `inputs`: exactly, or given so many earlier `neighbours`.

    Neighbours are nearest in units of the length-scales `metric`. `moved` has the shift and the
    stretch of the fit when they are doubled, if that was tried.
    """

    term: KernelBlock
    inputs: dict[str, Array]
    metric: dict[str, float]
    neighbours: int | None
    auto_neighbours: bool = True
    moved: tuple[float, float] | None = None

    #: Whether the field's values at the sites are weights, and so have draws.
    latent: ClassVar[bool]
    #: The share of the squared amplitude that is added to each site's variance, here and in Stan,
    #: so that a smooth kernel has a Cholesky factor.
    jitter: ClassVar[float]

    def __post_init__(self) -> None:
        vars(self).update(name=self.term.name, predictor=self.term.predictor)
        vars(self).update(inner=self.term.kernels)

    def judged(self, shift: float, stretch: float) -> Self:
        """It keeps what this one has computed."""
        block = copy.copy(self)
        vars(block).update(moved=(shift, stretch))
        return block

    def on(self, features: Features) -> Self:
        """With the distinct ones of these rows as its sites, in the order of conditioning."""
        identities = pd.DataFrame(_identities(self.term, points_of(self.term, features)))
        first = np.flatnonzero(~identities.duplicated().to_numpy())
        block = replace(self, inputs={key: features[key][first] for key in self.keys})
        if self.neighbours is None:
            return block
        places = block.places(block.points)
        # Along a line, the sites just before screen off the past better than any other order's do.
        order = np.lexsort(places.T) if self.in_line else max_min_order(places)
        return replace(block, inputs={key: x[order] for key, x in block.inputs.items()})

    @property
    def keys(self) -> tuple[str, ...]:
        return self.term.keys

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        return self.term.hyperparameters

    @property
    def amplitudes(self) -> list[str]:
        return self.term.names_of(self.term.amplitude)

    @property
    def factors(self) -> list[Truncated]:
        """The `gp()` factors of the product."""
        return [kernel for kernel in self.term.inner if isinstance(kernel, Truncated)]

    @property
    def in_line(self) -> bool:
        return sum(len(kernel.point_lscales) for kernel in self.factors) == 1

    @property
    def form(self) -> str:
        return "exact" if self.neighbours is None else "nngp"

    @property
    def count(self) -> int:
        """Of the sites."""
        return len(self.inputs[self.keys[0]])

    def seconds(self, columns: int = 0) -> float:
        """The nominal time of one whitening, applied to so many columns."""
        return cost.field(self.count, self.neighbours, columns)

    def fit_seconds(self, columns: int) -> float:
        return cost.field_fit(self.count, self.neighbours, columns, self.latent)

    @cached_property
    def points(self) -> Points:
        return points_of(self.term, self.inputs)

    def _positions(self, points: Points) -> Array:
        pairs = zip(self.term.kernels, points, strict=True)
        return np.hstack(
            [
                x.real / [self.metric[name] for name in kernel.point_lscales]
                for kernel, x in pairs
                if isinstance(kernel, Truncated)
            ]
        )

    @cached_property
    def _apart(self) -> float:
        """Further than any two sites are."""
        return 4 * float(np.ptp(self._positions(self.points), axis=0).sum()) + 1

    def places(self, points: Points) -> Array:
        """Coordinates in which near means correlated. Independent levels lie far apart."""
        pairs = zip(self.term.kernels, points, strict=True)
        groups = [self._apart * x.real for k, x in pairs if isinstance(k, Identity | Mask)]
        return np.hstack([self._positions(points), *groups])

    @cached_property
    def tree(self) -> KDTree:
        return KDTree(self.places(self.points))

    @cached_property
    def _finder(self) -> KDTree:
        return KDTree(_identities(self.term, self.points))

    def nearest(self, features: Features) -> tuple[Array, Array]:
        """Each row's site, or else one close to it; and whether the row is at it."""
        distances, sites = self._finder.query(
            _identities(self.term, points_of(self.term, features))
        )
        return sites, distances == 0

    def sites(self, features: Features) -> Array:
        return self.nearest(features)[0]

    @cached_property
    def conditioning(self) -> Pattern:
        if self.neighbours is None:
            return AllPairs(self.count)
        count = max(min(self.neighbours, self.count - 1), 1)
        return NeighbourSets(earlier_neighbours(self.places(self.points), count))

    @cached_property
    def between(self) -> Pairs:
        """The kernel between the pairs of `conditioning`."""
        first, second = self.conditioning.pairs()
        return Pairs(self.term, self.points, first, self.points, second)

    @cached_property
    def within(self) -> Pairs:
        return variances(self.term, self.points)

    def variances(self, values: Values) -> Array:
        """At each site, with the jitter."""
        amplitude = self.term.by_copy(values)[self.term.amplitude][self.within.copy]
        return np.asarray(self.within(values) + self.jitter * amplitude**2 + VARIANCE_FLOOR)

    def whitening(self, values: Values, noise: Array | float = 0.0) -> Whitening:
        """Of the field plus independent noise of these variances, at one value of the others."""
        return self.conditioning.whitening(self.between(values), self.variances(values) + noise)

    def values_of(self, array: Array) -> dict[str, Array]:
        """From an array that starts with the `hyperparameters`."""
        return dict(zip(self.hyperparameters, array, strict=False))

    def stacked(self, values: Values) -> Array:
        return np.stack([values[name] for name in self.hyperparameters], axis=-1)

    def stan_factor(self, tag: str, scale: str = "", noise: str = "") -> StanExpression:
        """The covariance's Cholesky factor, or the sites' regressions on their neighbours.

        `scale` follows each covariance, and `noise` then each variance.
        """
        between = stan.covariances(self.between, f"pairs_{tag}")
        within = stan.covariances(self.within, f"sites_{tag}")
        jitter = f"{self.jitter} * {stan.squared_amplitude(self.within, f'sites_{tag}')}"
        variance = f"({within.text} + {jitter} + {VARIANCE_FLOOR}){scale}{noise}"
        arguments = f"({between.text}){scale},\n      {variance},\n      places_{tag}"
        if isinstance(self.conditioning, NeighbourSets):
            name, data = "vecchia", stan.neighbour_data(self.conditioning, tag)
            arguments += f", sets_{tag}, S_{tag}"
        else:
            name, data = "exact_root", {f"places_{tag}": stan.exact_places(self.count)}
        function = StanExpression("", (fragment(name),))
        return stan.joined(f"{name}({arguments})", between, within, function, **data)


def term_of(block: Block | None) -> KernelBlock | None:
    """The product kernel that a block stands for, if it has one."""
    if isinstance(block, FieldBlock):
        return block.term
    return block if isinstance(block, KernelBlock) else None
