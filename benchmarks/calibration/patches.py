"""Temporary changes to the package: those that force a way of sampling, and planted errors."""

from contextlib import contextmanager
from dataclasses import replace
from unittest.mock import patch

import numpy as np

from gpformula.compiler import rowwise_program
from gpformula.design.priors.hypers import Hyper
from gpformula.samplers.alternating import adaptation
from gpformula.samplers.alternating.chains import Chains
from gpformula.samplers.nuts import sampler as nuts
from gpformula.samplers.proposal import Proposal
from gpformula.samplers.target import interpolated


@contextmanager
def watch_regimes():
    """Yields a list that gets "joint" or "sweeps" for each run of the alternating sampler."""
    regimes, run = [], Chains.run

    def watched(chains, target, tuning, *arguments, **options):
        regimes.append("joint" if tuning.joint else "sweeps")
        return run(chains, target, tuning, *arguments, **options)

    with patch.object(Chains, "run", watched):
        yield regimes


def sweeps():
    """Each group is moved alone."""
    return patch.object(adaptation, "_LEAST_JOINT", 1.0)


def interpolant():
    """A field's factor is interpolated, however few the sites and however poor the result."""
    return patch.multiple(
        interpolated, worth_interpolating=lambda target: True, _radius=lambda *arguments: 3.0
    )


def latent_program():
    return patch.object(nuts, "choose_program", lambda p: rowwise_program(p.design, p.source.rows))


def no_proposal_density():
    return patch.object(Proposal, "log_density", lambda _, points: np.zeros(len(points)))


def no_jacobian():
    """Of the hyperparameters' transforms to the real line."""
    constrain = Hyper.constrain
    return patch.object(
        Hyper, "constrain", lambda self, free, lower: (constrain(self, free, lower)[0], 0 * free)
    )


def edited_program(old, new):
    """With a replacement made in the Stan program."""
    choose = nuts.choose_program

    def edited(pilot):
        program = choose(pilot)
        if old not in program.code:
            raise RuntimeError(f"The program has no {old!r} to break.")
        return replace(program, code=program.code.replace(old, new))

    return patch.object(nuts, "choose_program", edited)
