"""What the hand-written Stan baselines share: their files, and their bases."""

from pathlib import Path

import numpy as np
import stanli
from scipy.linalg import helmert

_FOLDER = Path(__file__).parents[1] / "stan"


def load(name, data):
    code = "".join((_FOLDER / f"{each}.stan").read_text("utf-8") for each in ("spectrum", name))
    return stanli.Model(stan_code=code, data=data)


def sine_basis(x, k, c):
    """Laplacian eigenfunctions on midrange ± c × half-range, and their angular frequencies."""
    centre, boundary = (x.max() + x.min()) / 2, c * np.ptp(x) / 2
    omega = np.arange(1, k + 1) * np.pi / (2 * boundary)
    return np.sin(np.outer(x - centre + boundary, omega)) / np.sqrt(boundary), omega


def by_level(basis, factor, zero_sum):
    """The basis of the kernel's product with independent levels, or with the zero-sum kernel."""
    levels, codes = np.unique(factor, return_inverse=True)
    n = len(levels)
    coding = helmert(n).T * np.sqrt(n / (n - 1)) if zero_sum else np.eye(n)
    return (coding[codes][:, :, None] * basis[:, None, :]).reshape(len(basis), -1)


def labelled(fit, name, terms, unit):
    """Chains × draws of a vector with an element per term, under the package's labels."""
    draws = fit.draws(name) * unit
    return {f"{name}[{term}]": draws[:, :, at] for at, term in enumerate(terms)}
