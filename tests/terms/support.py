"""Every Stan program of a model, held against NumPy."""

from gpformula.samplers.nuts.transport import plan_transport
from tests.compiler.support import check_collapsed, check_latent, check_transport
from tests.models import by_level, model_of, pilot_as_given


def check_programs(terms, rows, **priors):
    model = model_of(f"y ~ {terms}", rows, **priors)
    check_collapsed(model)
    if (outer := model._design.blocks[-1].outer) is None or outer.separable:
        check_collapsed(model, by_level)
    model = model_of(f"count ~ {terms}", rows, "poisson", **priors)
    check_latent(model)
    check_transport(model, plan_transport(pilot_as_given(model)))
