"""What the user asked of the sampler, checked."""

import os
import secrets
from dataclasses import dataclass
from numbers import Integral, Real

import numpy as np

from gpformula.errors import Error, suggestion


def whole_number(name: str, value: object, least: int, most: float = np.inf) -> int:
    if (
        isinstance(value, bool)
        or not isinstance(value, Integral)
        or not least <= int(value) <= most
    ):
        span = f"from {least} to {most:,}" if np.isfinite(most) else f"of {least} or more"
        raise Error(f"{name} must be a whole number {span}, not {value!r}.")
    return int(value)


def share(name: str, value: object) -> float:
    if not isinstance(value, Real) or not 0 < float(value) < 1:
        raise Error(f"{name} must be a number between 0 and 1, such as 0.95, not {value!r}.")
    return float(value)


def choice(name: str, value: object, options: tuple[str, ...]) -> str:
    if not isinstance(value, str) or value not in options:
        shown = ", ".join(map(repr, options))
        raise Error(
            f"{name} must be one of {shown}, not {value!r}.{suggestion(str(value), options)}"
        )
    return value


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
            object.__setattr__(self, "target_accept", share("target_accept", self.target_accept))
        choice("method", self.method, ("auto", "nuts", "laplace"))
        choice("backend", self.backend, ("stanli", "cmdstan"))

    @property
    def total(self) -> int:
        return self.chains * self.draws

    @property
    def workers(self) -> int:
        usable = (
            len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
        )
        return self.cores or usable or 1


def fresh_seed() -> int:
    return secrets.randbits(31)
