"""Random features of a product kernel: their sum with normal weights is a path of its prior."""

import numpy as np
from scipy.special import expit

from gpformula.arrays import Array
from gpformula.design import KernelBlock
from gpformula.design.fields.covariance import Points
from gpformula.kernels import LevelKernel, Truncated, Values

# In logits, the shares of the spectrum beyond the highest and the lowest frequency that is told
# apart. Dense data leave only the far tail open, and a mean over a wide region reads only the head.
_LOGITS = (-18.0, 9.0)


def _strata(count: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """A share of the spectrum's mass from each of `count` strata, and the stratum's own mass."""
    even = (np.arange(count // 2) + rng.random()) / (count // 2)
    edges = np.sort(np.r_[0, even, expit(np.linspace(*_LOGITS, count - len(even) - 1)), 1])
    return edges[1:] - rng.random(count) * np.diff(edges), np.diff(edges)


def signs(rng: np.random.Generator, *shape: int) -> Array:
    return (2 * rng.integers(2, size=shape, dtype=np.int8) - 1).astype(np.int8)


class Waves:
    """`count` features, whose products have on average the kernel at `values`."""

    def __init__(
        self, term: KernelBlock, values: Values, count: int, rng: np.random.Generator
    ) -> None:
        self._term, self._own, self.count = term, term.by_copy(values), count
        tails, mass = _strata(count, rng)
        self._height, self._phase = np.sqrt(2 * mass), rng.uniform(0, 2 * np.pi, count)
        self._tables: dict[int, Array] = {}
        for at, kernel in enumerate(term.kernels):
            if isinstance(kernel, Truncated):
                direction = rng.standard_normal((len(kernel.point_lscales), count))
                length = kernel.stationary.frequency_beyond(tails, len(direction))
                self._tables[at] = direction * length / np.linalg.norm(direction, axis=0)
                tails = 1 - rng.random(count)
            elif isinstance(kernel, LevelKernel):
                typical = {name: np.median(x) for name, x in self._own.items()} | dict(values)
                sd = np.exp(kernel.log_variance(typical) / 2)[:, None]
                self._tables[at] = kernel.to_levels(sd * signs(rng, kernel.size, count))

    def __call__(self, points: Points) -> Array:
        """Rows × count. A level that training never saw counts as 1."""
        copy = points[0][:, 0] if self._term.per_level else np.zeros(len(points[0]), dtype=int)
        angle, scale = self._phase, self._own[self._term.amplitude][copy, None]
        for at, (kernel, x) in enumerate(zip(self._term.kernels, points, strict=True)):
            if isinstance(kernel, Truncated):
                lscales = np.column_stack([self._own[name][copy] for name in kernel.point_lscales])
                angle = angle + (x / lscales) @ self._tables[at]
            elif isinstance(kernel, LevelKernel):
                scale = scale * np.where(x < 0, 1.0, self._tables[at][x[:, 0]])
            else:
                scale = scale * x
        return np.asarray(np.cos(angle) * self._height * scale)
