"""From a horseshoe or R2D2 prior, as it was written, to its mixture and hyperparameters."""

import numpy as np

from gpformula.design.design import PriorRow
from gpformula.design.draft import Draft, Side
from gpformula.design.priors.hypers import make_hyper
from gpformula.design.priors.mixtures import R2D2, Horseshoe, ScaleMixture
from gpformula.design.priors.prior import Prior, Shrinkage
from gpformula.design.units import Scale
from gpformula.errors import PriorError

# Unless it is given, so many coefficients are expected to matter, or half of them if that is fewer.
_EXPECTED = 5


def declare_constant(draft: Draft, name: str, about: str, value: float) -> str:
    """A parameter of a mixture's law, which has no label."""
    draft.hypers.append(make_hyper(name, about, Prior("constant", (value,)), Scale(), (0, np.inf)))
    return name


def noise_of(draft: Draft, side: Side) -> tuple[str | None, float]:
    """The hyperparameter that is the residuals' scale, if any; and its unit, or else the side's."""
    sigma = next((each for each in draft.parameters if each.name == "sigma"), None)
    return ("sigma", sigma.unit) if sigma and side.measured else (None, side.scale.unit)


def _horseshoe(draft: Draft, side: Side, given: dict[str, float], count: int) -> Horseshoe:
    expected = given.get("expected", min(_EXPECTED, count / 2))
    if expected >= count:
        raise PriorError(
            f"horseshoe(expected={expected:g}) covers {count} coefficient{'s' * (count > 1)}. "
            "Expect fewer than that to matter; or if all do, use a normal prior or a ridge."
        )
    odds = given.get("par_ratio", expected / (count - expected))
    scale = given.get("scale_global", odds / np.sqrt(draft.source.n))
    (noise, unit), tag, half = noise_of(draft, side), draft.tag, given["df_slab"] / 2
    slab = (given["scale_slab"] * side.scale.unit) ** 2

    def keys(name: str) -> list[str]:
        return [f"{name}[{each}]" for each in side.classes("b")]

    tau = Prior("student_t", (given["df_global"], 0.0, scale))
    return Horseshoe(
        f"local_{tag}",
        count,
        declare_constant(draft, f"df_{tag}", "degrees of freedom of the horseshoe", given["df"]),
        draft.hyper(f"global_{tag}", keys("global"), tau).name,
        draft.hyper(
            f"slab_{tag}", keys("slab"), Prior("inv_gamma", (half, half * slab)), unit**2
        ).name,
        noise,
    )


def _r2d2(draft: Draft, side: Side, given: dict[str, float], count: int) -> R2D2:
    mean, precision, tag = given["mean_R2"], given["prec_R2"], draft.tag
    prior = Prior("beta", (mean * precision, (1 - mean) * precision))
    label = f"R2[{side.prefix}b]"
    draft.hypers.append(make_hyper(f"r2_{tag}", label, prior, Scale(), (0, 1), mean))
    draft.priors.append(PriorRow(label, str(prior), False))
    shape = declare_constant(draft, f"cons_{tag}", "concentration of R2D2", given["cons_D2"])
    return R2D2(f"local_{tag}", count, shape, f"r2_{tag}", noise_of(draft, side)[0])


def declare_shrinkage(draft: Draft, side: Side, prior: Shrinkage, count: int) -> ScaleMixture:
    """For so many coefficients, whose sds are in the unit of `noise_of`."""
    return (_horseshoe if prior.law == "horseshoe" else _r2d2)(draft, side, prior.arguments, count)
