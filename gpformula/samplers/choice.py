"""The samplers by name, and what `method="auto"` runs. Sizes decide, no clock."""

import numpy as np

from gpformula.arguments import choice
from gpformula.design import Design
from gpformula.design.terms.ar import made_stationary
from gpformula.pilot.pilot import Pilot
from gpformula.samplers.alternating import Alternating
from gpformula.samplers.base import Attempt, Sampler
from gpformula.samplers.importance import ImportanceSampling
from gpformula.samplers.nuts.sampler import Nuts
from gpformula.samplers.posterior import Posterior
from gpformula.samplers.settings import Settings
from gpformula.samplers.weight_draws import draw_weights, prior_weights, with_pinned

SAMPLERS: dict[str, Sampler] = {
    sampler.name: sampler for sampler in (Alternating(), Nuts(), ImportanceSampling())
}

#: Nominal seconds of one core. For a Gaussian model whose chains would take longer than this,
#: importance sampling is tried first: it needs far fewer factorisations, but fails more often.
MAX_CHAIN_SECONDS = 30.0
# With more hyperparameters than this, importance sampling has no chance of passing its checks.
_MOST_FOR_IMPORTANCE = 16


class _Exact:
    """With no hyperparameter to sample, a Gaussian model's draws are independent."""

    name = "exact"

    def seconds(self, pilot: Pilot, settings: Settings) -> float:
        return pilot.marginal.solver.seconds

    def sample(
        self, pilot: Pilot, settings: Settings, rng: np.random.Generator, allowance: float
    ) -> Attempt:
        values = pilot.design.space.values(np.empty((settings.total, 0)))
        weights = draw_weights(
            pilot.marginal, values, np.array([settings.total]), rng, settings.workers
        )
        return Attempt(Posterior(values, weights, settings, self.name, "collapsed"))


def check_method(method: str) -> None:
    choice("method", method, ("auto", *SAMPLERS))


def choose_samplers(pilot: Pilot, settings: Settings) -> list[Sampler]:
    """In the order in which they are tried."""
    dimension = pilot.design.space.dimension
    if pilot.training.exact and not dimension:
        return [_Exact()]
    if settings.method != "auto":
        return [SAMPLERS[settings.method]]
    names = ["nuts"] if settings.tunes_nuts else ["alternating", "nuts"]
    seconds = {name: SAMPLERS[name].seconds(pilot, settings) for name in names}
    names.sort(key=seconds.__getitem__)
    if pilot.design.has_joint_weights:  # only a gradient moves so many dependent values at once
        names = ["nuts"]
    slow = seconds[names[0]] > MAX_CHAIN_SECONDS and not settings.tunes_nuts
    quick_look = slow and pilot.training.exact and dimension <= _MOST_FOR_IMPORTANCE
    return [SAMPLERS[name] for name in ["laplace"] * bool(quick_look) + names]


def draw_prior(design: Design, settings: Settings) -> Posterior:
    rng = np.random.default_rng(settings.seed)
    values = design.space.draw(rng, settings.total)
    made_stationary(design, values, rng)
    weights = with_pinned(design, values, prior_weights(design, values, rng, settings.total))
    return Posterior(values, weights, settings, "exact", "prior")
