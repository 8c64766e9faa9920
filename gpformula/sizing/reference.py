"""A kernel's reference basis, with room to spare, against which every other is judged."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.design import Design, KernelPosition
from gpformula.gaussian.mode import Mode
from gpformula.kernels import Truncated
from gpformula.pilot.lscales import lscale_ends, modes_from, peaks
from gpformula.pilot.modes import maximise, plausible, weighty, with_curvature
from gpformula.sizing.budget import affordable, expense
from gpformula.sizing.expense import stop_if_costly
from gpformula.sizing.focus import Focus
from gpformula.sizing.stability import PosteriorShift, TermTrial

# Shares of the budget: for the survey, and for checking a basis whose size the user gave.
SURVEY_BUDGET = 0.04
_CHECK_BUDGET = 0.1
_MOST_ROUNDS = 7
# A basis that has this share of the frequencies and the margin that are wanted will do.
_ENOUGH = 0.75
# A reference must give the same fit with only this share of its frequencies, or it gains more.
_CUT, _BOOST = 0.65, 1.7
# How much finer than the user's basis a reference stays, even under the size limit.
_FINER = 1.15
# A mode of the survey is followed up if its log density is within this of the present one.
_SURVEY_GAP = 8.0
# A reference is scanned for finer modes only if an evaluation takes fewer nominal seconds.
_MOST_SCAN_SECONDS = 0.005


@dataclass(frozen=True, eq=False)
class Reference:
    """`modes`, best first, and the length-scales' `ends` are points of the whole model.

    If the size limit held the basis back, `unsettled` says how far the fit still moves.
    """

    focus: Focus
    kernel: Truncated
    modes: list[Mode]
    ends: list[Array]
    unsettled: PosteriorShift | None

    @property
    def trial(self) -> TermTrial:
        return self.focus.trial(self.kernel)


def survey(focus: Focus, asked: Design) -> list[Mode]:
    """Modes at length-scales too short for the present basis.

    A small basis can hide a fast signal and then pass its own test.
    """
    place, present = focus.place, focus.design.sized_kernels[focus.place]
    sized, _ = affordable(
        asked,
        focus.training.rows,
        SURVEY_BUDGET,
        lambda s, e: asked.sized_kernels[s].survey(e),
        [place],
    )
    kernel, now = sized.sized_kernels[place], focus.trial(present).partial
    if (kernel.frequency <= present.frequency).all():
        return []
    level = now.marginal.densities(focus.mode.point[None, now.coordinates])[0]
    level += _others_prior(focus, now.coordinates)
    partial = focus.trial(kernel).partial
    level -= _others_prior(focus, partial.coordinates)
    here = replace(focus.mode.part(partial.coordinates), density=level)
    starts = peaks(partial.marginal, here, focus.factor(kernel), 2 * present.shortest())
    found = modes_from(partial.marginal, starts, 0.05)
    good = (mode for mode in found if mode.density > level - _SURVEY_GAP)
    return [focus.mode.with_part(partial.coordinates, mode) for mode in good]


def _others_prior(focus: Focus, coordinates: Array) -> float:
    """The log prior of the coordinates that a partial posterior leaves out."""
    space, point = focus.design.space, focus.mode.point
    if len(coordinates) == len(point):
        return 0.0
    names = [*focus.design.block_at(focus.place).hyperparameters, focus.design.noise or ""]
    return float(space.evaluate(point)[1] - space.only(names).evaluate(point[coordinates])[1])


def _covers(have: Truncated, want: Truncated) -> bool:
    margins = np.subtract(have.c, 1) >= _ENOUGH * np.subtract(want.c, 1)
    return bool((have.frequency >= _ENOUGH * want.frequency).all() and margins.all())


def _fit(
    focus: Focus, kernel: Truncated, starts: Sequence[Mode], scan: bool = True
) -> tuple[list[Mode], list[Array]]:
    """The term's modes on this basis, and the ends of its length-scales."""
    partial = focus.trial(kernel).partial
    marginal, own = partial.marginal, partial.coordinates
    modes = plausible([maximise(marginal, start.part(own), tolerance=0.01) for start in starts])
    if scan and marginal.layout.seconds < _MOST_SCAN_SECONDS:
        # All the rows may resolve detail that the survey's sample of them did not.
        here = focus.lscale_range([focus.mode.with_part(own, modes[0]).point])[0]
        finer = peaks(marginal, modes[0], focus.factor(kernel), here / 2)
        modes = plausible([*modes, *modes_from(marginal, finer, 0.05)])
    modes, ends = [with_curvature(marginal, mode) for mode in modes], []
    for mode in weighty(modes):
        for end in lscale_ends(marginal, mode, focus.factor(kernel)):
            ends.append(focus.mode.point.copy())
            ends[-1][own] = end
    return [replace(focus.mode.with_part(own, m), density=m.density) for m in modes], ends


def _propose(asked: Truncated, short: Array, long: Array, effort: float) -> Truncated:
    kernel = asked.reference(short, long, effort)
    if asked.auto_k or effort == 1:
        return kernel
    # Under the size limit, margin is given up before any frequency that the user asked for.
    wanted = asked.reference(short, long, 1.0).frequency
    frequency = np.maximum(kernel.frequency, np.minimum(_FINER * asked.frequency, wanted))
    c = np.maximum(kernel.k / frequency, np.minimum(asked.c, kernel.c))
    return kernel.resized(frequency * c, c)


def find_reference(
    focus: Focus, asked: Design, starts: Sequence[Mode], also: Sequence[Array]
) -> Reference:
    """Widens and refines the basis until the length-scales it gives ask for no more.

    It has room for those of the points `also` too.
    """
    place, rows, boost = focus.place, focus.training.rows, 1.0
    budget = 1.0 if asked.sized_kernels[place].auto_k else _CHECK_BUDGET
    budget = max(budget, min(2 * expense(asked, rows), 1e3))
    kernel: Truncated | None = None
    modes, ends = (
        list(starts),
        _fit(focus, focus.design.sized_kernels[place], [focus.mode], False)[1],
    )

    def propose(at: KernelPosition, effort: float) -> Truncated:
        return _propose(asked.sized_kernels[at], short / boost, long, effort)

    for round_ in range(_MOST_ROUNDS):
        short, long = focus.lscale_range([*(mode.point for mode in modes), *ends, *also])
        wanted, limited = affordable(asked, rows, budget, propose, [place])
        stop_if_costly(asked, wanted, place.block, focus.training)
        if kernel is None or not _covers(kernel, wanted.sized_kernels[place]):
            kernel, focus = wanted.sized_kernels[place], focus.keeping()
            modes, ends = _fit(focus, kernel, modes)
            if round_ < _MOST_ROUNDS - 1:
                continue
        values = focus.design.space.values(modes[0].point)
        cut = focus.cut(kernel, kernel.resized(np.multiply(kernel.k, _CUT)))
        moved = cut.curve(values).against(focus.trial(kernel).curve(values))
        if moved.size <= 1 or limited:
            break
        boost *= _BOOST
    assert kernel is not None
    return Reference(focus, kernel, modes, ends, moved if moved.size > 1 else None)
