"""Derivatives of a log density by finite differences, row by row."""

from collections.abc import Callable

import numpy as np

from gpformula.arrays import Array

# A step as a share of the distance over which the density changes shape. The five-point rule's
# error, STEP**4, and the rounding error, 1e-16 / STEP**2, are then both below 1e-8.
STEP = 0.01
_SEARCHES = 40


def differentiate(
    density: Callable[[Array], Array], eta: Array, width: Array
) -> tuple[Array, Array]:
    """The first derivative and minus the second, for a density that acts on each row alone.

    `width` bounds the distance over which it changes shape, and is infinite where that is unknown.
    """
    centre = density(eta)
    step = _step(density, eta, centre, STEP * width)
    up, down, far_up, far_down = (density(eta + k * step) - centre for k in (1, -1, 2, -2))
    gradient = (8 * (up - down) - (far_up - far_down)) / (12 * step)
    return gradient, (far_up + far_down - 16 * (up + down)) / (12 * step**2)


def _step(density: Callable[[Array], Array], eta: Array, centre: Array, largest: Array) -> Array:
    """Steps that change each row's log density by a small amount that is well above rounding."""
    smallest = 4 * np.spacing(np.abs(eta))
    known = np.isfinite(largest)
    step = np.where(known, largest, STEP * np.where(eta == 0, 1, np.abs(eta)))
    searching = np.isfinite(centre)
    # A huge log density is rounded coarsely, and needs a larger change.
    wanted = STEP * np.maximum(1, STEP * np.sqrt(np.abs(centre)))
    for _ in range(_SEARCHES):
        # At twice the step, so that the whole stencil is known to lie inside the support.
        up, down = density(eta + 2 * step) - centre, density(eta - 2 * step) - centre
        change = np.sqrt(np.abs(up + down) + (up - down) ** 2 / (4 + 4 * np.abs(centre))) / 2
        factor = np.where(np.isfinite(change), np.clip(wanted / change, 0.01, 100), 0.01)
        proposal = np.maximum(np.minimum(step * factor, largest), smallest)
        searching &= np.abs(np.log(proposal / step)) > 1
        if not searching.any():
            break
        step = np.where(searching, proposal, step)
    if not known.all():
        # Where the density is flat the search overshoots, so the other rows set a limit.
        step = np.where(known, step, np.minimum(step, np.median(step)))
    return (eta + np.maximum(step, smallest)) - eta
