"""Every strategy samples the same posterior."""

from dataclasses import replace

import numpy as np
import pytest

from gpformula.compiler import rowwise_program
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.solvers.layout import Layout
from gpformula.samplers.diagnostics.convergence import convergence
from gpformula.samplers.nuts.sampler import nuts
from gpformula.samplers.nuts.transport import plan_transport
from gpformula.samplers.settings import Settings
from tests.exact import table
from tests.models import basis_at, by_level, marginal_of, model_of, pilot_as_given

TERMS = "v + gp(x, k=8, c=1.5) + gp(x, k=4, c=1.5):zs(g)"
PRIORS = {"lscale": "lognormal(0.6, 0.3)", "sdgp": "lognormal(-0.5, 0.5)"}


def moments(model, pilot, program):
    """Means and variances of the parameters and of the fit at some rows, with their errors."""
    design, settings = model._design, Settings(chains=2, cores=1, draws=600, progress=False)
    posterior = nuts(pilot, program, settings, np.random.default_rng(1)).posterior
    fitted = posterior.weights @ basis_at(design, model._source.rows)[:5].T
    draws = np.column_stack([design.space.point(posterior.values), fitted])
    draws = np.column_stack([draws, (draws - draws.mean(axis=0)) ** 2])
    return draws.mean(axis=0), draws.std(axis=0) / convergence(posterior.by_chain(draws))[1] ** 0.5


@pytest.mark.parametrize(("response", "family"), [("y", "gaussian"), ("count", "poisson")])
def test_against_the_latent_strategy(response, family):
    model = model_of(f"{response} ~ {TERMS}", table(), family, **PRIORS)
    design, source = model._design, model._source
    pilot = pilot_as_given(model)
    others = [(pilot, rowwise_program(design, source.rows, plan_transport(pilot)))]
    if family == "gaussian":
        for choose in (Layout, by_level):
            solver = marginal_of(design, source, choose).solver
            others.append((replace(pilot, marginal=Marginal(solver)), solver.program()))
    expected, error = moments(model, pilot, rowwise_program(design, source.rows))
    for other in others:
        found, own_error = moments(model, *other)
        np.testing.assert_array_less(np.abs(found - expected), 4.5 * np.hypot(error, own_error))
