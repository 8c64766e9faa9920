"""Where Markov chains start."""

import numpy as np

from gpformula.arrays import Array
from gpformula.gaussian.mode import normal_draws
from gpformula.pilot.pilot import Pilot

# Starts are this many times as spread out as the posterior.
_OVERDISPERSION = 1.5


def dispersed_starts(pilot: Pilot, chains: int, rng: np.random.Generator) -> Array:
    """The chains are dealt out over the modes, so that R-hat can see a second one."""
    starts = normal_draws(pilot.modes, chains, rng, _OVERDISPERSION)
    for chain in np.flatnonzero(~np.isfinite(pilot.marginal.densities(starts))):
        starts[chain] = pilot.modes[chain % len(pilot.modes)].point
    return starts
