"""How much may be spent on a basis that the user did not ask for."""

from collections.abc import Callable, Iterable

import numpy as np

from gpformula.design import Design, KernelPosition, cost
from gpformula.gaussian.limits import MOST_WEIGHTS, basis_entries, check_size
from gpformula.gaussian.solvers.choice import MOST_GLOBAL, choose_layout
from gpformula.kernels import Truncated

MOST_AUTOMATIC = 2_500
"""One term's reference or automatic basis costs no more than this many weights in one matrix."""

# Beside that: nominal seconds for forming X'WX, and numbers held in the statistics and in the rows'
# bases. The powers below make each grow with the cube of the width, as a factorisation does.
_MOST_STATISTICS_SECONDS = 15.0
_MOST_STATISTICS = 2.5e7
_MOST_BASIS_ENTRIES = 2e7
# The width of a block with a dense root, which is never compressed. It goes to a higher power,
# which leaves a survey most of that width.
_MOST_DENSE = 400
# About how often a pilot forms X'WX for a family that is not Gaussian.
_NEWTON_STEPS = 30
# A kernel's effort is cut by this factor at a time, and no further than to the least.
_EFFORT_STEP, _LEAST_EFFORT = 0.93, 0.002


def expense(design: Design, rows: int) -> float:
    """1 is the most that is spent on one term."""
    if design.size > MOST_WEIGHTS:
        return np.inf
    layout = choose_layout(design, rows)
    if max(layout.global_width, layout.local_width) > MOST_GLOBAL:
        return np.inf
    passes = 1 if design.likelihood.collapsible else _NEWTON_STEPS * len(design.predictors)
    forming = cost.cross_products(passes * rows, layout.local_width + layout.global_width)
    return max(
        layout.sizing_seconds / cost.dense(MOST_AUTOMATIC),
        (layout.numbers / _MOST_STATISTICS) ** 1.5,
        (forming / _MOST_STATISTICS_SECONDS) ** 1.5,
        (basis_entries(design, rows) / _MOST_BASIS_ENTRIES) ** 3,
        *(
            (b.width / _MOST_DENSE) ** 6
            for b in map(design.block_at, design.sized_kernels)
            if b.dense
        ),
    )


def affordable(
    design: Design,
    rows: int,
    budget: float,
    propose: Callable[[KernelPosition, float], Truncated],
    places: Iterable[KernelPosition] | None = None,
) -> tuple[Design, set[KernelPosition]]:
    """The kernels proposed at full effort, the largest terms cut back until the budget is met.

    Also those that were cut back. Only `places` change, if they are given.
    """
    efforts = dict.fromkeys(design.sized_kernels if places is None else places, 1.0)
    kernels = {place: propose(place, 1.0) for place in efforts}
    while expense(sized := design.resized(kernels), rows) > budget:
        # No kernel is cut to less than it was asked to be.
        open_sites = [
            place
            for place, effort in efforts.items()
            if effort > _LEAST_EFFORT
            and kernels[place].size > 1.1 * design.sized_kernels[place].size
        ]
        if not open_sites:
            break
        place = max(
            open_sites, key=lambda s: (sized.block_at(s).size, kernels[s].size * efforts[s])
        )
        efforts[place] *= _EFFORT_STEP
        kernels[place] = propose(place, efforts[place])
    return sized, {place for place, effort in efforts.items() if effort < 1}


def for_prior(design: Design, place: KernelPosition, share: float, effort: float) -> Truncated:
    """A modest basis for this middle share of each length-scale's prior."""
    factor, ends, shares = design.factor_at(place), [], np.array([1 - share, 1 + share]) / 2
    for axis in range(len(factor.kernel.k)):
        quantiles = np.array(
            [design.space.by_name[n].quantile(shares) for n in factor.lscales(axis)]
        )
        ends.append((quantiles.min(), quantiles.max()))
    short, long = np.transpose(ends)
    return factor.kernel.reference(short, long, 0.6 * effort)


def size_for_prior(design: Design, rows: int) -> Design:
    """With no data to test a basis on, hold the middle 80% of each length-scale's prior."""

    def propose(place: KernelPosition, effort: float) -> Truncated:
        asked, modest = design.sized_kernels[place], for_prior(design, place, 0.8, effort)
        c = modest.c if asked.auto_c else asked.c
        return asked.resized(modest.frequency * c if asked.auto_k else asked.k, c)

    sized = affordable(design, rows, 1.0, propose)[0]
    check_size(sized, rows)
    return sized
