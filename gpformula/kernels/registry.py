"""The stationary covariances that `cov=` can name."""

from gpformula.formula.terms.gp import COVARIANCES
from gpformula.kernels.spectra import ExpQuad, Matern, Spectrum

SPECTRA: dict[str, Spectrum] = {}


def register(name: str, spectrum: Spectrum) -> None:
    """Offers it to the parser, and to saved fits, which hold the name. So a name never changes."""
    SPECTRA[name], COVARIANCES[name] = spectrum, None


register("exp_quad", ExpQuad())
register("matern12", Matern(0.5))
register("matern32", Matern(1.5))
register("matern52", Matern(2.5))
