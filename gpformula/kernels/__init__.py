"""The mathematics: each kernel's basis, its weights' prior variances, and the same in Stan."""

from gpformula.kernels.base import (
    Features,
    Kernel,
    StanExpression,
    Values,
    row_product,
)
from gpformula.kernels.centring import Centring
from gpformula.kernels.hilbert import SMALLEST_C, Hilbert
from gpformula.kernels.levels import (
    CompoundSymmetry,
    GivenCovariance,
    Identity,
    LevelKernel,
    ZeroSum,
)
from gpformula.kernels.markov import Markov
from gpformula.kernels.multipliers import After, Mask, Multiplier
from gpformula.kernels.periodic import Periodic
from gpformula.kernels.registry import SPECTRA
from gpformula.kernels.spectra import ExpQuad, Matern, Spectrum
from gpformula.kernels.sphere import EARTH_RADIUS_KM, Sphere, directions
from gpformula.kernels.truncated import Boxed, Truncated
from gpformula.kernels.warped import Warped

__all__ = [
    "EARTH_RADIUS_KM",
    "SMALLEST_C",
    "SPECTRA",
    "After",
    "Boxed",
    "Centring",
    "CompoundSymmetry",
    "ExpQuad",
    "Features",
    "GivenCovariance",
    "Hilbert",
    "Identity",
    "Kernel",
    "LevelKernel",
    "Markov",
    "Mask",
    "Matern",
    "Multiplier",
    "Periodic",
    "Spectrum",
    "Sphere",
    "StanExpression",
    "Truncated",
    "Values",
    "Warped",
    "ZeroSum",
    "directions",
    "row_product",
]
