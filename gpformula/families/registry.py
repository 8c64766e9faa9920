"""The built-in families."""

from importlib import import_module

from gpformula.families.base import Family
from gpformula.families.hazards import Cox

# A module of builtin/ and a class in it, in the order in which messages list the families.
_BUILT_IN = (
    "continuous.Gaussian",
    "continuous.Student",
    "asym_laplace.AsymmetricLaplace",
    "skew_normal.SkewNormal",
    "sinh_arcsinh.SinhArcsinh",
    "continuous.Lognormal",
    "continuous.Gamma",
    "continuous.Weibull",
    "box_cox.BoxCoxNormal",
    "box_cox.BoxCoxT",
    "hurdles.HurdleLognormal",
    "hurdles.HurdleGamma",
    "tweedie.Tweedie",
    "proportions.Beta",
    "inflated_beta.ZeroOneInflatedBeta",
    "inflated_beta.OrderedBeta",
    "classes.Bernoulli",
    "proportions.Binomial",
    "beta_binomial.BetaBinomial",
    "counts.Poisson",
    "counts.NegativeBinomial",
    "zero_inflated.ZeroInflatedPoisson",
    "zero_inflated.ZeroInflatedNegativeBinomial",
    "hurdles.HurdlePoisson",
    "hurdles.HurdleNegativeBinomial",
    "classes.Cumulative",
    "classes.Categorical",
)


def _build(path: str) -> Family:
    module, _, name = path.partition(".")
    return getattr(import_module(f"{__package__}.builtin.{module}"), name)()


FAMILIES: dict[str, Family] = {family.name: family for family in map(_build, _BUILT_IN)}
#: With the one that is no distribution.
NAMED: dict[str, Family] = FAMILIES | {"cox": Cox()}
