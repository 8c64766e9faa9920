"""Settling the basis of a design, and the check of it."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import Source
from gpformula.design import Design, KernelPosition
from gpformula.design.fields.forms import fields_of
from gpformula.gaussian.limits import check_size
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.training import Training
from gpformula.kernels import Truncated
from gpformula.pilot.collapse import blaming_repeats
from gpformula.pilot.modes import maximise, weighty
from gpformula.pilot.pilot import Pilot, run_pilot
from gpformula.sizing.fields import first_pilot
from gpformula.sizing.forms import choose_forms
from gpformula.sizing.stability import PosteriorShift, Trial
from gpformula.sizing.terms import Sizing, resize_terms, size_terms

# A point this little below a basis's own mode, in log density, may stand for a mode of it.
_NEARLY_AS_HIGH = 2.0


@dataclass(frozen=True)
class BasisCheck:
    """On one kernel's basis. `k_needed` goes with the larger of the `c` used and `c_needed`.

    `limited` says that the reference basis was itself held back by the size limit.
    """

    k_needed: tuple[int, ...]
    c_needed: tuple[float, ...]
    shift: float
    stretch: float
    ok: bool
    limited: bool


class BasisShortfall(NamedTuple):
    """A point in the posterior at which a kernel's automatic basis fails."""

    place: KernelPosition
    point: Array
    moved: PosteriorShift


def _is_automatic(kernel: Truncated) -> bool:
    return kernel.auto_k and (kernel.auto_c or not kernel.bounded)


def _shift(sizing: Sizing, marginal: Marginal, modes: Sequence[Mode]) -> PosteriorShift:
    """Each basis at its own modes; every weighty mode of the needed bases must find a match."""
    needed, values = sizing.pilot, sizing.pilot.design.space.values
    trial, standard = (Trial(each, sizing.probes) for each in (marginal, needed.marginal))
    wanted = [mode.point for mode in weighty(needed.modes)]
    points = [mode.point for mode in modes]
    if len(wanted) > 1:
        # Two shallow modes may be one ridge on the other basis.
        near = marginal.densities(np.array(wanted)) > modes[0].density - _NEARLY_AS_HIGH
        points += [point for point, close in zip(wanted, near, strict=True) if close]
    curves, size = [trial.curve(values(point)) for point in points], attrgetter("size")
    standards = (standard.curve(values(point)) for point in wanted)
    return max((min((a.against(b) for a in curves), key=size) for b in standards), key=size)


def _posterior_ends(design: Design, place: KernelPosition, points: Array) -> Iterator[Array]:
    """The mean of the draws whose length-scale is near its 10% quantile, and near its 90% one."""
    near, factor = slice(len(points) // 20, 3 * len(points) // 20 + 1), design.factor_at(place)
    for axis in factor.kernel.distinct_axes:
        at = design.space.coordinates(factor.lscales(axis))
        for sign in (1, -1) if len(at) else ():
            yield points[np.argsort((sign * points[:, at]).min(axis=1))[near]].mean(axis=0)


@dataclass(frozen=True, eq=False)
class Basis:
    """The design as asked for, the pilot on its final basis, and the sizing behind that."""

    asked: Design
    pilot: Pilot
    sizing: Sizing | None = None
    checks: tuple[BasisCheck, ...] = ()

    def shortfalls(self, points: Array) -> list[BasisShortfall]:
        """Where, at the ends of each length-scale's draws `points`, an automatic basis fails."""
        design, terms = self.pilot.design, self.sizing.terms if self.sizing else {}
        found = (
            BasisShortfall(place, end, term.shift(design.sized_kernels[place], end))
            for place, term in terms.items()
            if _is_automatic(design.sized_kernels[place])
            for end in _posterior_ends(design, place, points)
        )
        return [each for each in found if each.moved.harmful]

    def enlarged(self, shortfalls: Sequence[BasisShortfall]) -> "Basis":
        """With automatic bases that hold at these points too."""
        assert self.sizing is not None
        also = {a.place: [b.point for b in shortfalls if b.place == a.place] for a in shortfalls}
        starts: dict[KernelPosition, list[Mode]] = {place: [] for place in also}
        return _settled(self.asked, resize_terms(self.asked, self.sizing, starts, also))

    def judged(self, shortfalls: Sequence[BasisShortfall]) -> tuple[BasisCheck, ...]:
        """The checks, with these kernels failing, since they could not be enlarged enough."""
        checks = dict(zip(self.pilot.design.sized_kernels, self.checks, strict=True))
        for place, _, moved in sorted(shortfalls, key=lambda each: each.moved.size):
            checks[place] = replace(
                checks[place], shift=moved.shift, stretch=moved.stretch, ok=False, limited=True
            )
        return tuple(checks.values())


def _blame(sizing: Sizing, pilot: Pilot) -> dict[KernelPosition, PosteriorShift]:
    """For each kernel whose size the user gave, how far it moves the fit."""
    design, needed = pilot.design, sizing.pilot
    given = [place for place, kernel in design.sized_kernels.items() if not _is_automatic(kernel)]
    if not given:
        return {}
    together = _shift(sizing, pilot.marginal, pilot.modes)
    if len(given) == 1 or not together.harmful:
        return dict.fromkeys(given, together)
    alone = {}
    for place in given:
        mixed = pilot.training.compressed(
            needed.design.resized({place: design.sized_kernels[place]})
        )
        marginal = pilot.training.marginal(mixed, needed.working)
        alone[place] = _shift(sizing, marginal, [maximise(marginal, needed.modes[0])])
    if not any(moved.harmful for moved in alone.values()):
        alone[max(alone, key=lambda place: alone[place].size)] = together
    return alone


def _settled(asked: Design, sizing: Sizing) -> Basis:
    design = asked.resized({place: term.used for place, term in sizing.terms.items()})
    pilot = sizing.pilot
    check_size(design, pilot.training.rows)
    if design.sized_kernels != pilot.design.sized_kernels:
        pilot = run_pilot(design, pilot.training, pilot, explore=True)
    blame, checks = _blame(sizing, pilot), []
    for place, used in design.sized_kernels.items():
        needed, unsettled = sizing.terms[place].needed, sizing.terms[place].reference.unsettled
        moves = blame.get(place, PosteriorShift()), unsettled or PosteriorShift()
        moved = max(moves, key=attrgetter("harmful", "size"))
        k = needed.resized(needed.frequency * np.maximum(needed.c, used.c)).k
        limited = unsettled is not None
        checks.append(
            BasisCheck(k, needed.c, moved.shift, moved.stretch, not moved.harmful, limited)
        )
    return Basis(asked, pilot, sizing, tuple(checks))


def settle_basis(design: Design, source: Source, advance: Callable[[], object]) -> Basis:
    """`advance` is called twice for each kernel."""
    with blaming_repeats(design, source):
        forms = choose_forms(design, source, advance)
        if forms.sizing is None:
            return Basis(forms.asked, forms.pilot)
        return _settled(forms.asked, forms.sizing)


def resume_basis(
    design: Design, source: Source, checks: tuple[BasisCheck, ...], advance: Callable[[], object]
) -> Basis:
    """For a design whose basis was settled before, such as a loaded fit's."""
    fixed = design.resized(
        {s: replace(k, auto_form=False) for s, k in design.sized_kernels.items()}
    )
    start = first_pilot(design, Training(design, source)) if fields_of(design) else None
    if start and not design.sized_kernels:
        return Basis(design, start)
    sizing = size_terms(fixed, source, advance, start)
    return Basis(
        design, run_pilot(design, sizing.pilot.training, sizing.pilot, True), sizing, checks
    )
