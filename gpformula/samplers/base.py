"""What a sampler is asked and what it answers."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from gpformula.pilot.pilot import Pilot
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings


class Remedy(NamedTuple):
    """A further attempt: what users are told, its nominal time, and the call that makes it."""

    note: str
    seconds: float
    apply: Callable[[], "Attempt"]


class Attempt(NamedTuple):
    """Draws; and if they fail their checks, what their sampler would try next."""

    posterior: Posterior
    remedy: Remedy | None = None


class Sampler(Protocol):
    @property
    def name(self) -> str:
        """What `method=` calls it."""

    def seconds(self, pilot: Pilot, settings: Settings) -> float:
        """The nominal time of a run, by the cost model."""

    def sample(
        self, pilot: Pilot, settings: Settings, rng: np.random.Generator, allowance: float
    ) -> Attempt:
        """One run, which gives draws of the design's own weights and of its hyperparameters.

        They are checked as Markov chains unless they come with their importance diagnostics. A
        sampler whose effort depends on the posterior keeps within the nominal `allowance`.
        """
