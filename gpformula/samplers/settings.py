"""What the user asked of the sampler, checked."""

import os
import secrets
from dataclasses import dataclass, replace

import numpy as np

from gpformula.arguments import choice, probability, whole_number


@dataclass(frozen=True)
class Settings:
    """`warmup` and `target_accept` are None where they are left to the package."""

    chains: int = 4
    cores: int | None = None
    draws: int = 1000
    warmup: int | None = None
    seed: int = 0
    target_accept: float | None = None
    max_treedepth: int = 10
    method: str = "auto"
    backend: str = "stanli"
    prior_only: bool = False
    progress: bool = True

    def __post_init__(self) -> None:
        limits = {
            "chains": (1, 1_000),
            "cores": (1, np.inf),
            "draws": (1, 10_000_000),
            "warmup": (0, 10_000_000),
            "seed": (0, np.inf),
            "max_treedepth": (1, 20),
        }
        for name, (least, most) in limits.items():
            if getattr(self, name) is not None or name not in ("cores", "warmup"):
                object.__setattr__(self, name, whole_number(name, getattr(self, name), least, most))
        if self.target_accept is not None:
            rate = probability("target_accept", self.target_accept)
            object.__setattr__(self, "target_accept", rate)
        choice("backend", self.backend, ("stanli", "cmdstan"))

    @property
    def total(self) -> int:
        return self.chains * self.draws

    def keeping(self, most: float) -> "Settings":
        """With the default draws cut to about so many in all, but to no fewer than one chain's."""
        if self.draws != Settings.draws or most >= self.total:
            return self
        return replace(self, draws=50 * max(int(max(most, self.draws) / self.chains / 50), 2))

    @property
    def tunes_nuts(self) -> bool:
        """Whether anything was asked that only NUTS has."""
        asked = self.target_accept, self.max_treedepth, self.backend
        return asked != (None, Settings.max_treedepth, Settings.backend)

    @property
    def workers(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.cores or usable or 1


def fresh_seed() -> int:
    return secrets.randbits(31)
