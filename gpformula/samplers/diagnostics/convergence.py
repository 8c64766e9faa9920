"""R-hat and effective sample sizes (Vehtari et al. 2021), without importing ArviZ.

stanli has these estimators too, but they pass the worst runs: when half a chain never visits a
tail, they report half the number of draws as the tail ESS, and stuck chains get no R-hat.
"""

import numpy as np
from scipy import fft, special

from gpformula.arrays import Array

# Each chain is split in two, and a half needs four draws for its autocorrelations.
_FEWEST_DRAWS = 8


def convergence(draws: Array) -> tuple[Array, Array, Array]:
    """Rank-normalised split R-hat, bulk ESS and tail ESS of chains × draws × columns.

    All three are NaN for a column that is constant or not finite, and for chains of fewer than
    eight draws. They depend on ranks only, so on no unit.
    """
    draws = np.asarray(draws, dtype=float)
    r_hat, ess_bulk, ess_tail = np.full((3, draws.shape[2]), np.nan)
    if draws.shape[1] < _FEWEST_DRAWS:
        return r_hat, ess_bulk, ess_tail
    half = draws.shape[1] // 2
    for column, chains in enumerate(np.moveaxis(draws, 2, 0)):
        if not np.isfinite(chains).all() or chains.min() == chains.max():
            continue
        halves = np.concatenate([chains[:, :half], chains[:, -half:]])
        bulk = _normal_scores(halves)
        folded = _normal_scores(np.abs(halves - np.median(halves)))
        r_hat[column] = np.fmax(_r_hat(bulk), _r_hat(folded))
        ess_bulk[column] = _ess(bulk)
        ess_tail[column] = min(_ess(halves <= q) for q in np.quantile(chains, [0.05, 0.95]))
    return r_hat, ess_bulk, ess_tail


def _normal_scores(chains: Array) -> Array:
    _, place, ties = np.unique(chains, return_inverse=True, return_counts=True)
    ranks = np.cumsum(ties) - (ties - 1) / 2
    return special.ndtri((ranks - 3 / 8) / (chains.size + 1 / 4))[place].reshape(chains.shape)


def _r_hat(chains: Array) -> float:
    within = chains.var(axis=1, ddof=1).mean()
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.sqrt(1 - 1 / chains.shape[1] + chains.mean(axis=1).var(ddof=1) / within)


def _ess(chains: Array) -> float:
    if chains.min() == chains.max():
        return chains.size
    n = chains.shape[1]
    means = chains.mean(axis=1, keepdims=True)
    padded = fft.next_fast_len(2 * n, real=True)
    power = np.mean(np.abs(fft.rfft(chains - means, padded)) ** 2, axis=0)
    autocovariance = fft.irfft(power, padded)[:n] / n
    within = autocovariance[0] * n / (n - 1)
    correlation = 1 - (within - autocovariance) / (autocovariance[0] + means.var(ddof=1))
    correlation[0] = 1
    # Geyer's rule: add pairs of lags while their sums are positive, and never let the sums rise.
    pairs = correlation[: (n - 1) // 2 * 2].reshape(-1, 2).sum(axis=1)
    end = int(np.append(pairs[:-1] <= 0, True).argmax())
    time = 2 * np.minimum.accumulate(pairs[:end]).sum() - 1 + max(correlation[2 * end], 0)
    return chains.size / max(time, 1 / np.log10(chains.size))
