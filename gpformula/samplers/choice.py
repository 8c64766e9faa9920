"""The samplers by name, and what `method="auto"` runs. Sizes and diagnostics decide, no clock."""

from collections.abc import Iterator

import numpy as np

from gpformula.arguments import choice
from gpformula.design import Design
from gpformula.design.terms.ar import made_stationary
from gpformula.errors import SamplingError
from gpformula.pilot.pilot import Pilot
from gpformula.samplers.alternating import Alternating
from gpformula.samplers.base import Sampler
from gpformula.samplers.checks import shortfall
from gpformula.samplers.emulated import Emulating
from gpformula.samplers.importance import ImportanceSampling
from gpformula.samplers.nuts import Nuts
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings
from gpformula.samplers.weight_draws import draw_weights, prior_weights, restored, with_explicit

SAMPLERS: dict[str, Sampler] = {
    sampler.name: sampler
    for sampler in (Emulating(Alternating(), ImportanceSampling()), Nuts(), ImportanceSampling())
}

#: Nominal seconds of one core. For a Gaussian model whose chains would take longer than this,
#: importance sampling is tried first: it needs far fewer factorisations, but fails more often.
MAX_NUTS_SECONDS, MAX_ALTERNATING_SECONDS = 200.0, 30.0
# With more hyperparameters than this, importance sampling has no chance of passing its checks.
_MOST_FOR_IMPORTANCE = 16
#: NUTS is not started unasked if it would take longer; the flagged fit is returned instead.
MAX_FALLBACK_SECONDS = 1800.0


def check_method(method: str) -> None:
    choice("method", method, ("auto", *SAMPLERS))


def _automatic(pilot: Pilot, settings: Settings) -> Iterator[Sampler]:
    """In the order in which they are tried."""
    alternating, nuts = SAMPLERS["alternating"], SAMPLERS["nuts"]
    for_nuts = nuts.seconds(pilot, settings)
    for_alternating = np.inf if settings.tunes_nuts else alternating.seconds(pilot, settings)
    slow = for_nuts > MAX_NUTS_SECONDS and for_alternating > MAX_ALTERNATING_SECONDS
    few = pilot.design.space.dimension <= _MOST_FOR_IMPORTANCE
    if pilot.design.likelihood.collapsible and slow and few:
        yield SAMPLERS["laplace"]
    if for_alternating < for_nuts:
        yield alternating
    if for_alternating >= for_nuts or for_nuts < MAX_FALLBACK_SECONDS:
        yield nuts


def _first_sound(pilot: Pilot, settings: Settings, rng: np.random.Generator) -> Posterior:
    *first, last = _automatic(pilot, settings)
    notes: tuple[str, ...] = ()
    for sampler in first:
        try:
            posterior = sampler.sample(pilot, settings, rng)
            if shortfall(pilot.design, pilot.source, posterior) <= 1:
                break
        except SamplingError:
            pass
        notes += (f'method="{sampler.name}" was tried first, for speed, and failed its checks.',)
    else:
        posterior = last.sample(pilot, settings, rng)
    return posterior.after(notes)


def _exact(pilot: Pilot, settings: Settings, rng: np.random.Generator) -> Posterior:
    values = pilot.design.space.values(np.empty((settings.total, 0)))
    weights = draw_weights(pilot.marginal, values, np.array([settings.total]), rng, 1)
    weights = restored(pilot.marginal, values, weights, rng, settings.workers)
    return Posterior(values, weights, settings, "exact", "collapsed")


def draw_posterior(pilot: Pilot, settings: Settings) -> Posterior:
    rng = np.random.default_rng(settings.seed)
    if pilot.design.likelihood.collapsible and not pilot.design.space.dimension:
        posterior = _exact(pilot, settings, rng)
    elif settings.method == "auto":
        posterior = _first_sound(pilot, settings, rng)
    else:
        posterior = SAMPLERS[settings.method].sample(pilot, settings, rng)
    with_explicit(pilot.design, posterior.values, posterior.weights)
    return posterior


def draw_prior(design: Design, settings: Settings) -> Posterior:
    rng = np.random.default_rng(settings.seed)
    values = design.space.draw(rng, settings.total)
    made_stationary(design, values, rng)
    weights = with_explicit(design, values, prior_weights(design, values, rng, settings.total))
    return Posterior(values, weights, settings, "exact", "prior")
