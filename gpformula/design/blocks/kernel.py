"""The block of a product kernel."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from math import prod

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.design.blocks.base import Piece, TermBlock, level_name
from gpformula.design.blocks.roots import DiagonalRoot, Root
from gpformula.design.priors.mixtures import StudentMixture
from gpformula.kernels import (
    Centring,
    Features,
    Kernel,
    LevelKernel,
    Multiplier,
    StanExpression,
    Truncated,
    Values,
    Warped,
    row_product,
)
from gpformula.kernels.base import fragment


def _outer_sum(a: Array, b: Array) -> Array:
    total = a[..., :, None] + b[..., None, :]
    return total.reshape(*total.shape[:-2], a.shape[-1] * b.shape[-1])


@dataclass(frozen=True)
class KernelBlock(TermBlock):
    """A product kernel with one amplitude; also a varying term, whose factor is `outer`.

    With `per_level`, each level of `outer` has its own copy of every hyperparameter.
    """

    name: str
    predictor: str
    amplitude: str
    inner: tuple[Kernel, ...]
    outer: LevelKernel | None = None
    per_level: bool = False
    mixing: StudentMixture | None = None
    varying: bool = False

    @property
    def keys(self) -> tuple[str, ...]:
        return tuple(dict.fromkeys(key for kernel in self.kernels for key in kernel.keys))

    @property
    def width(self) -> int:
        return prod(kernel.size for kernel in self.inner)

    @property
    def least_rank(self) -> float:
        """About the rank of the inner basis on rows that fill its inputs' range."""
        return prod(kernel.least_rank for kernel in self.inner)

    @property
    def pieces(self) -> tuple[Piece, ...]:
        unit = prod(kernel.unit for kernel in self.inner if isinstance(kernel, Multiplier))
        return (Piece(self.name, slice(None), self.keys, unit),)

    @property
    def truncated(self) -> dict[int, Truncated]:
        return {at: kernel for at, kernel in enumerate(self.inner) if isinstance(kernel, Truncated)}

    @cached_property
    def knotted(self) -> tuple[Warped, ...]:
        """The kernels on knots, which only a warped product has."""
        return tuple(kernel for kernel in self.inner if isinstance(kernel, Warped))

    def names_of(self, hyper: str) -> list[str]:
        return [level_name(hyper, c) for c in range(self.copies)] if self.per_level else [hyper]

    @property
    def _inner_names(self) -> list[str]:
        return [self.amplitude, *(name for kernel in self.inner for name in kernel.parameters)]

    @property
    def hyperparameters(self) -> tuple[str, ...]:
        names = [each for name in self._inner_names for each in self.names_of(name)]
        names += self.outer.parameters if self.outer else ()
        return (*names, self.mixing.nu, self.mixing.name) if self.mixing else tuple(names)

    def inner_basis(self, features: Features) -> Array:
        if not self.inner:
            return np.ones((len(features[self.keys[0]]), 1))
        bases = [kernel.basis(features) for kernel in self.inner]
        if self.centring:
            at, means = self._means
            bases[at] = bases[at] - self.centring.at(means, features)
        return row_product(bases)

    @cached_property
    def centring(self) -> Centring | None:
        return next((kernel for kernel in self.inner if isinstance(kernel, Centring)), None)

    @cached_property
    def _means(self) -> tuple[int, tuple[pd.Index, Array]]:
        """The position of the one `gp()` of a centred product, and the means of its basis."""
        ((at, kernel),) = self.truncated.items()
        assert self.centring
        return at, self.centring.means(kernel)

    def centres(self, features: Features) -> Array:
        """What `centring` takes from the inner basis."""
        return row_product([k.basis(features) for k in self.inner]) - self.inner_basis(features)

    def by_copy(self, values: Values) -> dict[str, Array]:
        """The inner hyperparameters, with a last axis over the copies, or of length one."""
        names = self._inner_names
        if not self.per_level:
            return {name: np.asarray(values[name])[..., None] for name in names}
        return {n: np.stack([values[each] for each in self.names_of(n)], axis=-1) for n in names}

    def variance(self, values: Values) -> Array:
        """The weights' prior variances: (..., copies, width), with one copy if `exchangeable`."""
        own = self.by_copy(values)
        with np.errstate(divide="ignore"):  # an amplitude fixed at zero switches the term off
            amplitude = 2 * np.log(own[self.amplitude])[..., None]
        total = reduce(_outer_sum, (kernel.log_variance(own) for kernel in self.inner), amplitude)
        if self.outer is not None:
            outer = self.outer.log_variance(values)
            total = total + outer[..., : 1 if self.exchangeable else None, None]
        if self.mixing is not None:
            total = total + np.log(values[self.mixing.name])[..., None]
        return np.exp(total)

    def variance_of(self, basis: Array, values: Values) -> Array:
        """Rows × draws: the prior variance at these rows of an inner basis, of the first copy."""
        return basis**2 @ self.variance(values)[:, 0].T

    def root(self, values: Values) -> Root:
        return DiagonalRoot.of(self.variance(values))

    def cut_root(self, values: Values, kept: Array) -> Root:
        """With only the `kept` functions of the inner basis."""
        return DiagonalRoot.of(self.variance(values) * kept)

    def _stan_name(self, name: str) -> str:
        return f"{name}[c]" if self.per_level else name

    def _stan_levels(self, tag: str) -> StanExpression:
        """Sets up a vector of each hyperparameter that the levels do not share."""
        lines = (
            f"vector[C_{tag}] {name} = [{', '.join(self.names_of(name))}]';"
            for name in self._inner_names * self.per_level
        )
        return StanExpression("", setup=tuple(lines))

    def _stan_variance(
        self, tag: str, kernels: Sequence[Kernel], first: Sequence[str] = ()
    ) -> StanExpression:
        """The squared amplitude times the Kronecker product of `first` and these kernels' own."""
        parts, factors = [], list(first)
        for at, kernel in enumerate(kernels, start=1):
            own = f"{tag}_{at}" if len(kernels) > 1 else tag
            if part := kernel.stan(own, self._stan_name):
                parts.append(part)
                factors.append(f"exp({part.text})")
            elif kernel.size > 1:
                parts.append(StanExpression("", data={f"size_{own}": kernel.size}))
                factors.append(f"rep_vector(1, size_{own})")
        shape = reduce(lambda a, b: f"kronecker({a}, {b})", factors or ["[1]'"])
        functions = (fragment("kronecker"),) if len(factors) > 1 else ()
        text = f"square({self._stan_name(self.amplitude)}) * {shape}"
        return StanExpression(text, functions).using(*parts)

    def stan(self, tag: str) -> StanExpression:
        if self.mixing:
            return self._stan_variance(tag, self.inner, [f"exp(log_{self.mixing.name})"])
        if not self.per_level:
            return self._stan_variance(tag, self.kernels)
        each, table = self._stan_variance(tag, self.inner), f"by_copy_{tag}"
        setup = (
            f"matrix[K_{tag}, C_{tag}] {table};",
            *(f"for (c in 1:C_{tag}) {{", f"  {table}[:, c] = {each.text};", "}"),
        )
        sizes: dict[str, Array | float] = {f"C_{tag}": self.copies, f"K_{tag}": self.width}
        whole = StanExpression(f"to_vector({table})", (), sizes, setup)
        return whole.using(self._stan_levels(tag), each)

    def spread(self, position: int, entries: Array) -> Array:
        """One entry per basis function of `inner[position]`, repeated over the inner basis."""
        shape = [kernel.size for kernel in self.inner]
        along = [-1 if axis == position else 1 for axis in range(len(shape))]
        return np.broadcast_to(entries.reshape(along), shape).ravel()

    def with_kernel(self, position: int, kernel: Kernel) -> "KernelBlock":
        return replace(self, inner=(*self.inner[:position], kernel, *self.inner[position + 1 :]))
