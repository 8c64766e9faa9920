"""The Design: everything fixed at training, able to evaluate any rows."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Protocol, cast

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Rows, Schema
from gpformula.design.blocks.base import Block, ModelBlock
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.roots import Root
from gpformula.design.inputs.response import Outcome
from gpformula.design.observed import EachRow, ObservationSet, RowMap
from gpformula.design.priors.hypers import Space
from gpformula.design.priors.mixtures import ScaleMixture
from gpformula.design.request import Request
from gpformula.design.units import Scale
from gpformula.families import Likelihood
from gpformula.kernels import Features, Truncated, Values


class Feature(Protocol):
    """Something computed from the raw columns `numbers` and `factors`."""

    @property
    def numbers(self) -> tuple[str, ...]: ...

    @property
    def factors(self) -> tuple[str, ...]: ...

    def evaluate(self, rows: Rows) -> Array: ...


@dataclass(frozen=True)
class Predictor:
    """A latent function, near `typical` in internal units.

    `offsets` maps each offset's term name to its feature.
    """

    name: str
    scale: Scale
    typical: float
    offsets: dict[str, str]

    def offset(self, features: Features) -> Array | float:
        return sum((features[key] for key in self.offsets.values()), 0.0)


@dataclass(frozen=True)
class PriorRow:
    label: str
    text: str
    from_user: bool


class Placed(NamedTuple):
    """A block, its position among the blocks, and where its weights stand among all."""

    at: int
    block: ModelBlock
    span: slice


class KernelPosition(NamedTuple):
    """Where a truncated kernel stands: its block, and its place among the inner kernels."""

    block: int
    position: int


class GpFactor(NamedTuple):
    """A truncated kernel, with the block that it is a factor of."""

    block: KernelBlock
    kernel: Truncated

    def lscales(self, axis: int) -> list[str]:
        """The names of this axis's length-scale: one, or one for each level."""
        return self.block.names_of(self.kernel.lscales[axis])

    @property
    def amplitudes(self) -> list[str]:
        return self.block.names_of(self.block.amplitude)


@dataclass(frozen=True)
class Design:
    """eta = Σ over blocks of basis @ weights, for each predictor of the likelihood.

    `scalars` names the family's own hyperparameters, the ordinal `thresholds` among them.
    """

    formula: tuple[str, ...]
    schema: Schema
    likelihood: Likelihood
    outcome: Outcome
    predictors: tuple[Predictor, ...]
    inputs: dict[str, Feature]
    blocks: tuple[Block, ...]
    space: Space
    scalars: tuple[str, ...]
    thresholds: tuple[str, ...]
    priors: tuple[PriorRow, ...]
    request: Request | None = None
    row_map: RowMap = field(default_factory=EachRow)

    @cached_property
    def spans(self) -> tuple[slice, ...]:
        ends = np.cumsum([0, *(block.size for block in self.blocks)]).tolist()
        return tuple(map(slice, ends[:-1], ends[1:]))

    @property
    def size(self) -> int:
        return sum(block.size for block in self.blocks)

    def features(self, rows: Rows, keys: Iterable[str] | None = None) -> dict[str, Array]:
        return {
            key: self.inputs[key].evaluate(rows) for key in (self.inputs if keys is None else keys)
        }

    def observations(self, rows: Rows) -> ObservationSet:
        """What the samplers' likelihood sees of these rows."""
        return self.row_map.observations(self.likelihood, self.outcome.evaluate(rows), rows)

    def roots(self, values: Values) -> list[Root]:
        return [block.root(values) for block in self.blocks]

    def standardised(self, roots: Sequence[Root], weights: Array) -> Array:
        """The z that gives these weights, which are less their prior mean."""
        z = np.empty(self.size)
        for block, span, root in zip(self.blocks, self.spans, roots, strict=True):
            z[span] = root.solve(weights[span].reshape(block.copies, block.width)).ravel()
        return z

    def variance(self, values: Values) -> Array:
        """The prior variance of every weight, floor included."""
        batch = self.space.batch(values)
        variance = np.empty((*batch, self.size))
        for block, span, root in zip(self.blocks, self.spans, self.roots(values), strict=True):
            by_copy = np.broadcast_to(root.variance, (*batch, block.copies, block.width))
            variance[..., span] = by_copy.reshape(*batch, block.size)
        return variance

    @cached_property
    def placed(self) -> list[Placed]:
        """The formula's own blocks: all but those that a sampler has put in the place of one."""
        pairs = enumerate(zip(self.blocks, self.spans, strict=True))
        return [Placed(at, b, span) for at, (b, span) in pairs if isinstance(b, ModelBlock)]

    @cached_property
    def pinned(self) -> dict[int, str]:
        """The weights that the hyperparameters fix, by position; each has one of its own."""
        return {
            span.start + at: name
            for _, block, span in self.placed
            for at, name in block.pinned.items()
        }

    @cached_property
    def pinned_reads(self) -> tuple[str, ...]:
        """The hyperparameters that fix them."""
        return tuple(name for _, block, _ in self.placed for name in block.pinned_reads)

    @property
    def has_joint_weights(self) -> bool:
        """Whether some pinned weights share hyperparameters, and so have a joint prior."""
        return len(self.pinned_reads) > len(self.pinned)

    def pinned_values(self, values: Values) -> Array:
        """(..., pinned weights), if there are any."""
        found = [block.pinned_values(values) for _, block, _ in self.placed if block.pinned]
        return np.concatenate(found, axis=-1)

    @cached_property
    def mixed(self) -> dict[ScaleMixture, tuple[int, Array]]:
        """For each scale mixture: its block, and the positions there of the weights it scales."""
        return {
            m: (at, members) for at, block, _ in self.placed for m, members in block.mixed.items()
        }

    @cached_property
    def fixed_mean(self) -> Array:
        """The prior mean of the weights, with zero for the pinned ones."""
        mean = np.zeros(self.size)
        for _, block, span in self.placed:
            mean[span] = block.prior_mean
        return mean

    def mean(self, values: Values) -> Array:
        """The prior mean of the weights."""
        batch = self.space.batch(values) if self.pinned else ()
        mean = np.tile(self.fixed_mean, (*batch, 1))
        if self.pinned:
            mean[..., list(self.pinned)] = self.pinned_values(values)
        return mean

    def family_values(self, values: Values) -> dict[str, Array]:
        """The family's scalar parameters, in the data's units."""
        return {name: self.space.by_name[name].scale.data(values[name]) for name in self.scalars}

    @property
    def noise(self) -> str | None:
        """The hyperparameter by which a collapsible likelihood's residuals are divided."""
        return "sigma" if self.likelihood.collapsible and "sigma" in self.scalars else None

    def report(self, values: Values, weights: Array) -> dict[str, Array]:
        """Draws of every labelled parameter, in the data's units and with nothing centred."""
        found = {h.label: h.scale.data(values[h.name]) for h in self.space.hypers}
        main = self.predictors[0]
        for _, block, span in self.placed:
            found |= block.report(values, weights[:, span])
            for name in self.thresholds if block.predictor == "mu" else ():
                label = self.space.by_name[name].label
                found[label] = found[label] - main.scale.unit * block.at_zero(weights[:, span])
        return {row.label: found[row.label] for row in self.priors}

    @cached_property
    def sized_kernels(self) -> dict[KernelPosition, Truncated]:
        return {
            KernelPosition(at, position): kernel
            for at, block, _ in self.placed
            for position, kernel in block.truncated.items()
        }

    def block_at(self, site: KernelPosition) -> KernelBlock:
        return cast(KernelBlock, self.blocks[site.block])

    def factor_at(self, site: KernelPosition) -> GpFactor:
        return GpFactor(self.block_at(site), self.sized_kernels[site])

    def with_block(self, at: int, block: Block) -> "Design":
        return replace(self, blocks=(*self.blocks[:at], block, *self.blocks[at + 1 :]))

    def resized(self, kernels: dict[KernelPosition, Truncated]) -> "Design":
        blocks = list(self.blocks)
        for site, kernel in kernels.items():
            block = cast(KernelBlock, blocks[site.block])
            blocks[site.block] = block.with_kernel(site.position, kernel)
        return replace(self, blocks=tuple(blocks))
