"""Kernels of rank one, which multiply a term row by row."""

from dataclasses import dataclass

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels.base import Features, Kernel


@dataclass(frozen=True)
class _RankOne(Kernel):
    key: str

    @property
    def size(self) -> int:
        return 1

    @property
    def keys(self) -> tuple[str, ...]:
        return (self.key,)


@dataclass(frozen=True)
class Multiplier(_RankOne):
    """k(z, z') = z z', with z in `unit`s: a varying coefficient."""

    unit: float

    scales = True

    def basis(self, features: Features) -> Array:
        return features[self.key][:, None] / self.unit


@dataclass(frozen=True)
class Mask(_RankOne):
    """1 where both rows have one of the level `codes`, else 0."""

    codes: tuple[int, ...]

    masks = True

    def basis(self, features: Features) -> Array:
        return np.isin(features[self.key], self.codes)[:, None].astype(float)


@dataclass(frozen=True)
class After(Mask):
    """1 where both rows' input is past `onset`, else 0. It has no `codes`."""

    onset: float

    def basis(self, features: Features) -> Array:
        return (features[self.key].real > self.onset)[:, None].astype(float)
