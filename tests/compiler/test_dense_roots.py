"""Any block with a dense root has the same density in Stan as in NumPy, under every strategy."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from gpformula.compiler import RootStage
from gpformula.design import KernelBlock, TermBlock
from gpformula.design.blocks.roots import DenseRoot
from gpformula.kernels import StanExpression
from gpformula.samplers.nuts.transport import plan_transport
from tests.compiler.support import check_collapsed, check_latent, check_transport
from tests.exact import table
from tests.models import by_level, model_of, pilot_as_given


@dataclass(frozen=True)
class Walk(TermBlock):
    """A kernel block's basis, with weights that are a random walk."""

    name: str
    predictor: str
    whole: KernelBlock
    outer: object
    per_level: bool

    dense = True
    keys = property(lambda self: self.whole.keys)
    width = property(lambda self: self.whole.width)
    hyperparameters = property(lambda self: tuple(self.whole.names_of(self.whole.amplitude)))

    def inner_basis(self, features):
        return self.whole.inner_basis(features)

    def root(self, values):
        sd = np.stack([values[name] for name in self.hyperparameters], axis=-1)
        return DenseRoot(sd[..., None, None] * np.tri(self.width))

    def stan(self, tag):
        sd = f"[{', '.join(self.hyperparameters)}][{'c' if self.per_level else 1}]"
        return StanExpression(f"{sd} * steps_{tag}", data={f"steps_{tag}": np.tri(self.width)})


def walking(formula, family="gaussian"):
    model = model_of(formula, table(), family, lscale="constant(1)")
    blocks = (
        Walk(b.name, b.predictor, b, b.outer, b.per_level) if b.name.startswith("gp") else b
        for b in model._design.blocks
    )
    model._design = replace(model._design, blocks=tuple(blocks))
    return model


@pytest.mark.parametrize(
    "terms",
    [
        "gp(u, k=3, c=2) + gp(x, k=4, c=2)",
        "gp(u, k=3, c=2) + (1 | id) + gp(x, by=id, k=2, c=2)",
        "gp(u, by=g, k=2, c=2) + zs(id) + gp(x, by=zs(id), k=5, c=2)",
        "gp(u, by=h, share=False, k=2, c=2) + (1 | g) + gp(x, by=g, share=False, k=3, c=2)",
    ],
)
def test_every_strategy(terms):
    model = walking(f"y ~ v + {terms}")
    check_collapsed(model)
    check_collapsed(model, by_level)
    model = walking(f"count ~ v + {terms}", "poisson")
    check_latent(model)
    stages = plan_transport(pilot_as_given(model))
    assert sum(isinstance(stage, RootStage) for stage in stages) == 2
    check_transport(model, stages)
