"""R-hat and effective sample sizes, by Stan's own estimators."""

import numpy as np

from gpformula.arrays import Array
from gpformula.inference.engines.embedded import import_stanli

# Each chain is split in two, and a half needs four draws for its autocorrelations.
_FEWEST_DRAWS = 8


def convergence(draws: Array) -> tuple[Array, Array, Array]:
    """Rank-normalised split R-hat, bulk ESS and tail ESS of chains × draws × columns.

    All three are NaN for a column that is constant or not finite, and for chains of fewer than
    eight draws.
    """
    draws = np.asarray(draws, dtype=float)
    r_hat, ess_bulk, ess_tail = np.full((3, draws.shape[2]), np.nan)
    if draws.shape[1] < _FEWEST_DRAWS:
        return r_hat, ess_bulk, ess_tail
    low, high = draws.min(axis=(0, 1)), draws.max(axis=(0, 1))
    usable = np.isfinite(low) & np.isfinite(high) & (low < high)
    if usable.any():
        # Stan calls a column constant by a tolerance, so take its location and scale away.
        varying = draws[:, :, usable]
        varying = (varying - np.median(varying, axis=(0, 1))) / (high[usable] - low[usable])
        names = [f"c{column}" for column in range(varying.shape[2])]
        summary = import_stanli().Fit(names, varying, None, 0, 0).summary()
        r_hat[usable] = summary.r_hat
        ess_bulk[usable] = summary.ess_bulk
        ess_tail[usable] = summary.ess_tail
    return r_hat, ess_bulk, ess_tail
