"""NUTS from a warm start: chains begin around the pilot's modes, its curvature as their metric."""

from dataclasses import replace
from functools import partial
from math import prod

import numpy as np
from scipy.linalg import block_diag

from gpformula.arrays import Array
from gpformula.compiler import Program, rowwise_program
from gpformula.design import cost
from gpformula.design.fields.forms import fields_of
from gpformula.gaussian.solvers.choice import choose_layout
from gpformula.pilot.pilot import Pilot
from gpformula.pilot.starts import dispersed_starts
from gpformula.progress import progress_bar
from gpformula.samplers.base import Attempt, Remedy
from gpformula.samplers.diagnostics.convergence import convergence
from gpformula.samplers.nuts.engines import Chains, Run, choose_engine
from gpformula.samplers.nuts.transport import plan_transport
from gpformula.samplers.posterior import LEAST_ESS_PER_CHAIN, MOST_R_HAT, Posterior
from gpformula.samplers.settings import Settings
from gpformula.samplers.weight_draws import draw_weights

_SHORT_WARMUP = 120  # Stan keeps the metric it is given only below 150 iterations
_ADAPTIVE_WARMUP = 150
# Stan would swamp a smaller variance than this if it adapted the metric.
_LEAST_ADAPTED_VARIANCE = 2e-5
# About the leapfrog steps of one draw, with the weights integrated out and with them sampled.
_COLLAPSED_STEPS, _ROWWISE_STEPS = 8, 16
# The same where weights with a joint prior are neither integrated out nor whitened.
_JOINT_STEPS = 100
# The most parameters for a dense metric, if it is kept as given and if it is adapted.
_MOST_DENSE_FIXED = 250
_MOST_DENSE_ADAPTED = 20
# The warm-up of a repeated run.
_CAREFUL_WARMUP = 500
# The target acceptance rate of each repeat, which takes about so many times the steps.
_REPEATS, _CAREFUL_STEPS = (0.97, 0.995), 2.5


def choose_program(pilot: Pilot) -> Program:
    """Collapsed if Stan can integrate the weights out; else whitened by the pilot, if that pays."""
    solver = pilot.uncompressed.solver
    if pilot.training.exact and (program := solver.program()):
        return program
    return rowwise_program(pilot.design, pilot.source.rows, plan_transport(pilot))


def _gradient_seconds(pilot: Pilot) -> float:
    design, layout = pilot.design, choose_layout(pilot.design, pilot.training.rows)
    roots = sum(field.seconds() for field in fields_of(design).values() if field.latent)
    solver = pilot.marginal.solver
    if pilot.training.exact or solver.information() is None:
        return solver.stan_seconds(layout) + cost.stan_gradient(roots) * bool(roots)
    rows = cost.likelihood(layout.rows, len(design.predictors), sum(b.width for b in design.blocks))
    return cost.stan_gradient(roots + rows / 4 + 20 * cost.ENTRY * design.size)


def _starts(
    pilot: Pilot, program: Program, chains: int, rng: np.random.Generator
) -> list[dict[str, Array]]:
    design, starts = pilot.design, []
    for values in map(design.space.values, dispersed_starts(pilot, chains, rng)):
        start = {name: values[name] for name in design.space.position}
        start |= {f"log_{name}": np.log(values[name]) for name in design.space.spans}
        start |= {name: rng.standard_normal(shape) for name, shape in program.whitened.items()}
        if "z" in start:
            drawn = pilot.uncompressed.conditional(values).draw(rng, 1)[0] - design.mean(values)
            z = design.standardised(design.roots(values), drawn)
            start["z"] = z[program.data["latent"] - 1]
        starts.append(start)
    return starts


def _metric(pilot: Pilot, program: Program, warmup: int) -> Array:
    covariance = pilot.modes[0].covariance
    whitened = np.ones(sum(map(prod, program.whitened.values())))
    most = _MOST_DENSE_FIXED if warmup < _ADAPTIVE_WARMUP else _MOST_DENSE_ADAPTED
    if len(covariance) + len(whitened) > most:
        return np.r_[covariance.diagonal(), whitened]
    return block_diag((covariance + covariance.T) / 2, np.eye(len(whitened)))  # type: ignore[no-any-return]


def _adaptive(pilot: Pilot, warmup: int) -> int:
    """This warm-up, unless Stan's own metric would be the worse one.

    Stan adds about 5e-5 to each variance that it estimates, which swamps that of a sharp sigma.
    """
    sharp = (pilot.modes[0].covariance.diagonal() < _LEAST_ADAPTED_VARIANCE).any()
    return _SHORT_WARMUP if sharp else warmup


def _defaults(pilot: Pilot, program: Program) -> tuple[int, float]:
    """The warm-up and the target acceptance rate."""
    if program.strategy == "latent":
        return 600, 0.95
    if pilot.design.has_joint_weights:  # the pilot's curvature says little of their posterior
        return _adaptive(pilot, 250), 0.93
    if program.whitened:
        return _SHORT_WARMUP, 0.9
    adapt = _gradient_seconds(pilot) < 2e-4 or pilot.design.space.mixings
    return (_adaptive(pilot, 250) if adapt else _SHORT_WARMUP), 0.85


def _run(pilot: Pilot, program: Program, settings: Settings, rng: np.random.Generator) -> Chains:
    assert settings.warmup is not None and settings.target_accept is not None
    space = pilot.design.space
    run = Run(
        code=program.code,
        data=program.data,
        keep=(
            *space.position,
            *(f"log_{name}" for name in space.spans),
            *["w"] * bool(program.whitened),
        ),
        inits=tuple(_starts(pilot, program, settings.chains, rng)),
        inv_metric=_metric(pilot, program, settings.warmup),
        step_size=0.3,
        warmup=settings.warmup,
        draws=settings.draws,
        cores=min(settings.workers, settings.chains),
        seed=int(rng.integers(2**31 - 1)),
        target_accept=settings.target_accept,
        max_treedepth=settings.max_treedepth,
    )
    total = settings.chains * (settings.warmup + settings.draws)
    with progress_bar(total, "Sampling", settings.progress) as advance:
        return choose_engine(settings.backend).sample(run, advance)


def _trouble(pilot: Pilot, chains: Chains, settings: Settings) -> str | None:
    if count := int(chains.stats["diverging"].sum()):
        return f"{count} divergence{'s' * (count > 1)}"
    names = list(pilot.design.space.position)
    if names and settings.draws >= 5 * LEAST_ESS_PER_CHAIN:
        r_hat, *ess = convergence(np.stack([chains.variables[name] for name in names], axis=-1))
        if (r_hat >= MOST_R_HAT).any() or np.min(ess) <= LEAST_ESS_PER_CHAIN * settings.chains:
            return "chains that mixed slowly"
    return None


def _posterior(
    pilot: Pilot, program: Program, chains: Chains, asked: Settings, rng: np.random.Generator
) -> Posterior:
    drawn = {name: x.reshape(asked.total, *x.shape[2:]) for name, x in chains.variables.items()}
    weights = drawn.pop("w", None)
    drawn |= {name: np.exp(drawn.pop(f"log_{name}")) for name in pilot.design.space.spans}
    values = {h.name: np.full(asked.total, h.start) for h in pilot.design.space.hypers} | drawn
    if weights is None:
        weights = draw_weights(
            pilot.marginal, values, np.ones(asked.total, dtype=int), rng, asked.workers
        )
    return Posterior(values, weights, asked, "nuts", program.strategy, chains.stats)


def nuts(
    pilot: Pilot, program: Program, asked: Settings, rng: np.random.Generator, repeats: int = 0
) -> Attempt:
    """The remedy for a quick run that proves too rough is a more careful one."""
    warmup, target_accept = _defaults(pilot, program)
    if repeats:
        warmup, target_accept = (
            max(warmup, _adaptive(pilot, _CAREFUL_WARMUP)),
            _REPEATS[repeats - 1],
        )
    warmup, target_accept = (
        warmup if asked.warmup is None else asked.warmup,
        asked.target_accept or target_accept,
    )
    settings = replace(asked, warmup=warmup, target_accept=target_accept)
    chains = _run(pilot, program, settings, rng)
    posterior = replace(
        _posterior(pilot, program, chains, asked, rng), warmup=warmup, target_accept=target_accept
    )
    if (
        asked.target_accept
        or repeats == len(_REPEATS)
        or not (trouble := _trouble(pilot, chains, asked))
    ):
        return Attempt(posterior)
    note = f"A run had {trouble}, and was repeated with target_accept={_REPEATS[repeats]}."
    seconds = _CAREFUL_STEPS * chains.stats["n_steps"].sum() * _gradient_seconds(pilot)
    return Attempt(
        posterior, Remedy(note, seconds, partial(nuts, pilot, program, asked, rng, repeats + 1))
    )


class Nuts:
    name = "nuts"

    def seconds(self, pilot: Pilot, settings: Settings) -> float:
        steps = _COLLAPSED_STEPS if pilot.training.exact else _ROWWISE_STEPS
        steps = _JOINT_STEPS if pilot.design.has_joint_weights else steps
        return cost.STAN_START + steps * settings.total * _gradient_seconds(pilot)

    def sample(
        self, pilot: Pilot, settings: Settings, rng: np.random.Generator, allowance: float
    ) -> Attempt:
        """Its trajectories are cut short if they could pass the allowance."""
        depth = np.log2(allowance / (settings.total * _gradient_seconds(pilot)))
        settings = replace(settings, max_treedepth=int(np.clip(depth, 1, settings.max_treedepth)))
        return nuts(pilot.jointly_curved(), choose_program(pilot), settings, rng)
