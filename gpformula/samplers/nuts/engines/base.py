"""What a Stan back end is asked and what it answers."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, Protocol

from gpformula.arrays import Array

#: Iterations that Stan's three stages of adaptation take at the least (75, 25 and 50).
LEAST_ADAPTIVE_WARMUP = 150


@dataclass(frozen=True)
class Run:
    """One call of NUTS.

    `inits` has, per chain, every declared parameter on its constrained scale. `inv_metric` is a
    vector (diagonal metric) or a matrix (dense) over the unconstrained parameters, in the order of
    their declaration; it is adapted only if `warmup` is `LEAST_ADAPTIVE_WARMUP` or more.
    """

    code: str
    data: Mapping[str, Any]
    keep: tuple[str, ...]
    inits: tuple[Mapping[str, Any], ...]
    inv_metric: Array
    step_size: float
    warmup: int
    draws: int
    cores: int
    seed: int
    target_accept: float
    max_treedepth: int


@dataclass(frozen=True)
class Chains:
    """The variables in `Run.keep`, each chains × draws × its shape, and the sampler's record.

    `stats` holds `lp`, `acceptance_rate`, `step_size`, `tree_depth`, `n_steps`, `diverging` and
    `energy`, each chains × draws.
    """

    variables: dict[str, Array]
    stats: dict[str, Array]


class Engine(Protocol):
    def check(self) -> None:
        """Raise SamplingError at once if this back end cannot run here."""

    def sample(self, run: Run, advance: Callable[[int], object] | None) -> Chains:
        """Run NUTS, calling `advance(n)` as `n` more iterations of any chain finish."""
