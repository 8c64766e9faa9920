"""The block of a product with a warped factor."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any

import numpy as np

from gpformula.arrays import Array, chunks
from gpformula.columns import Schema
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.roots import VARIANCE_FLOOR, DenseRoot
from gpformula.design.inputs.summary import show_input
from gpformula.kernels import StanExpression, Values


def _kronecker(a: Array, b: Array) -> Array:
    product, size = a[..., :, None, :, None] * b[..., None, :, None, :], a.shape[-1] * b.shape[-1]
    return product.reshape(*product.shape[:-4], size, size)


@dataclass(frozen=True)
class WarpedBlock(KernelBlock):
    """The kernels on knots come last in `inner`. The root is a Kronecker product of them all."""

    dense = True

    @cached_property
    def rest(self) -> KernelBlock:
        """The product of the other factors, with the amplitude."""
        others = self.inner[: -len(self.knotted)]
        return KernelBlock(
            self.name, self.predictor, self.amplitude, others, self.outer, self.per_level
        )

    def root(self, values: Values) -> DenseRoot:
        sds, own = np.sqrt(self.rest.variance(values) + VARIANCE_FLOOR), self.by_copy(values)
        factors = (kernel.root(own) for kernel in self.knotted)
        return DenseRoot(reduce(_kronecker, factors, sds[..., None] * np.eye(sds.shape[-1])))

    def variance_of(self, basis: Array, values: Values) -> Array:
        spans = chunks(len(values[self.amplitude]), max(len(basis), self.width) * self.width)
        roots = (self.root({name: x[span] for name, x in values.items()}).array for span in spans)
        return np.concatenate([((basis @ each[:, 0]) ** 2).sum(axis=-1) for each in roots]).T

    def stan(self, tag: str) -> StanExpression:
        levels = self.outer.stan(f"levels_{tag}", self._stan_name) if self.outer else None
        first = (
            [f"rep_vector(exp({levels.text}[{1 if self.exchangeable else 'c'}]), 1)"]
            if levels
            else []
        )
        variance = self._stan_variance(tag, self.rest.inner, first)
        roots = [
            k.stan_root(f"{tag}_{at}", self._stan_name) for at, k in enumerate(self.knotted, 1)
        ]
        sds = f"sqrt({variance.text} + {VARIANCE_FLOOR})"
        whole = StanExpression(f"{sds}[1] * {roots[0].text}")
        if self.width > self.knotted[0].size:
            # Each weight's place in each factor.
            places = np.indices((self.rest.width, *(kernel.size for kernel in self.knotted))) + 1
            data = {f"place_{tag}_{at}": each.ravel() for at, each in enumerate(places)}
            factors = zip((f"diag_matrix({sds})", *(x.text for x in roots)), data, strict=True)
            whole = StanExpression(" .* ".join(f"{x}[{i}, {i}]" for x, i in factors), data=data)
        return whole.using(*filter(None, (self._stan_levels(tag), levels, variance, *roots)))

    def facts(self, inputs: Mapping[str, Any], schema: Schema) -> dict[str, str]:
        (warped,) = (kernel for kernel in self.knotted if kernel.warps)
        key, bends = warped.inputs[0], np.array(warped.bends)
        bends = bends.round(1 - int(np.floor(np.log10(np.diff(bends).min()))))
        return {
            "Warp": f"of {self.name}, between {', '.join(show_input(schema, key, bends))};\n"
            "a forecast keeps the length-scale of the nearest end"
        }
