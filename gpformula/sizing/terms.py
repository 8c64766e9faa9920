"""Sizing one term at a time against the others, until the fit that results asks for no change."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from gpformula.arrays import Array
from gpformula.columns import MemorySource, Source
from gpformula.design import Block, Design, KernelPosition
from gpformula.design.fields.forms import fields_of
from gpformula.gaussian.compression.informed import Informed
from gpformula.gaussian.marginal import Marginal
from gpformula.gaussian.mode import Mode
from gpformula.gaussian.training import Training
from gpformula.kernels import Truncated
from gpformula.pilot.pilot import Pilot, run_pilot
from gpformula.sizing.budget import affordable, for_prior
from gpformula.sizing.focus import Focus
from gpformula.sizing.probes import Probes, choose_probes
from gpformula.sizing.reference import SURVEY_BUDGET, Reference, find_reference, survey
from gpformula.sizing.stability import PosteriorShift
from gpformula.sizing.trimming import Standard, filled_in, trim

_SURVEY_ROWS = 20_000
_MOST_ROUNDS = 4
# Beside more than this many terms, the others leave out directions with so little information.
_FEW_TERMS, _DROPPED_OF_OTHERS = 4, 0.02
# All terms together may cost this many times what one may.
_JOINT_BUDGET = 8.0
# A term is sized again if its length-scale has left the range that it was sized for by this
# factor, or the rows' total information has changed by that one.
_LSCALE_DRIFT, _INFORMATION_DRIFT = 1.2, 1.4

Points = Mapping[KernelPosition, Sequence[Array]]


@dataclass(frozen=True, eq=False)
class SizedTerm:
    """`needed` is the automatic choice, and `used` what that leaves of the user's.

    `information` is the rows' total precision at which they were chosen.
    """

    reference: Reference
    needed: Truncated
    used: Truncated
    information: float

    def shift(self, kernel: Truncated, point: Array) -> PosteriorShift:
        """How far this basis is from the reference, at a point's hyperparameters for the term."""
        focus = self.reference.focus
        values = focus.design.space.values(point)
        return focus.trial(kernel).curve(values).against(self.reference.trial.curve(values))


@dataclass(frozen=True, eq=False)
class Sizing:
    """`pilot` is on the bases that the terms need."""

    pilot: Pilot
    probes: Probes
    terms: dict[KernelPosition, SizedTerm]


def _information(pilot: Pilot, point: Array) -> float:
    if pilot.working is not None:
        return float(np.square(pilot.working.root).sum())
    return float(pilot.marginal.noise(pilot.design.space.values(point)) ** -2)


def _as_other(design: Design, marginal: Marginal, at: int, point: Array) -> Block:
    """A block as the other terms' trials see it: among many, on what is informed at this point."""
    if len(design.sized_kernels) <= _FEW_TERMS:
        return marginal.design.blocks[at]
    return Informed(marginal, at).block(design.space.values(point[None]), _DROPPED_OF_OTHERS)


def _as_others(pilot: Pilot) -> Design:
    design, point = pilot.design, pilot.modes[0].point
    blocks = (_as_other(design, pilot.marginal, at, point) for at in range(len(design.blocks)))
    return replace(design, blocks=tuple(blocks))


def _first_look(
    asked: Design,
    training: Training,
    probes: Probes,
    advance: Callable[[], object],
    start: Pilot | None,
) -> tuple[Pilot, dict[KernelPosition, list[Mode]]]:
    """A pilot on modest bases, and each term's modes that those are too coarse for."""
    source, few = training.source, training
    if training.rows > _SURVEY_ROWS and not fields_of(asked):
        count = min(len(source.rows), _SURVEY_ROWS)
        chosen = np.random.default_rng(0).choice(len(source.rows), count, replace=False)
        few = Training(asked, MemorySource(source.rows.take(np.sort(chosen))), [probes.features])
    tokens = {
        s: replace(k, auto_k=True).resized([2] * len(k.k)) for s, k in asked.sized_kernels.items()
    }
    budget = SURVEY_BUDGET * len(tokens)
    modest, _ = affordable(
        asked.resized(tokens), few.rows, budget, lambda s, e: for_prior(asked, s, 0.5, e)
    )
    pilot, hidden = run_pilot(modest, few, start, explore=True), {}
    others = _as_others(pilot)
    for place in asked.sized_kernels:
        advance()
        focus = Focus(few, pilot.working, probes, modest, others, pilot.modes[0], place)
        hidden[place] = survey(focus, asked)
    return (pilot if few is training else run_pilot(modest, training, pilot)), hidden


def _size_term(
    asked: Design, pilot: Pilot, focus: Focus, starts: list[Mode], also: Sequence[Array]
) -> SizedTerm:
    own, kernel = focus.coordinates, asked.sized_kernels[focus.place]
    starts = [focus.mode, *(focus.mode.with_part(own, each.part(own)) for each in starts)]
    values = asked.space.values(np.array([mode.point for mode in starts]))
    kernel = kernel.suited_to(asked.block_at(focus.place).by_copy(values))
    if (block := focus.factor(kernel).block).dense:  # whose cost is that of all its factors now
        asked = asked.with_block(focus.place.block, block)
    reference = find_reference(focus, asked, starts, also)
    standard = Standard(reference, kernel, also)
    # The terms' errors add up about as independent ones do.
    needed = trim(reference, standard, len(asked.sized_kernels) ** -0.5)
    used = filled_in(kernel, needed, reference, standard)
    reference.focus.trial(needed)
    reference = replace(reference, focus=reference.focus.keeping(reference.kernel, needed))
    return SizedTerm(reference, needed, used, _information(pilot, reference.modes[0].point))


def _drifted(term: SizedTerm, pilot: Pilot) -> bool:
    reference, points = term.reference, [mode.point for mode in pilot.modes]
    short, long = reference.focus.lscale_range([m.point for m in reference.modes] + reference.ends)
    now = reference.focus.lscale_range(points[:1])
    change = abs(np.log(_information(pilot, points[0]) / term.information))
    outside = (now[0] * _LSCALE_DRIFT < short).any() or (now[1] > _LSCALE_DRIFT * long).any()
    return bool(outside or change > np.log(_INFORMATION_DRIFT))


def _within_budget(asked: Design, rows: int, terms: dict[KernelPosition, SizedTerm]) -> Design:
    """The bases that the terms need. Those that have to be cut back are marked so in `terms`."""

    def propose(place: KernelPosition, effort: float) -> Truncated:
        return terms[place].needed.resized(np.multiply(terms[place].needed.k, effort))

    design, limited = affordable(asked, rows, _JOINT_BUDGET, propose)
    for place in limited:
        term, kernel = terms[place], design.sized_kernels[place]
        moved = term.shift(kernel, term.reference.modes[0].point)
        used = term.used.resized(kernel.frequency * term.used.c) if term.used.auto_k else term.used
        reference = replace(term.reference, unsettled=moved)
        terms[place] = replace(term, reference=reference, needed=kernel, used=used)
    return design


def _size_terms(
    asked: Design,
    sizing: Sizing,
    starts: Mapping[KernelPosition, list[Mode]],
    also: Points,
    advance: Callable[[], object],
) -> Sizing:
    """The terms in `starts`, each seeing those before it as they have just become."""
    pilot, terms, others = sizing.pilot, dict(sizing.terms), []
    design, compressed, best = pilot.design, _as_others(pilot), pilot.modes[0]
    for place, hidden in starts.items():
        focus = Focus(pilot.training, pilot.working, sizing.probes, design, compressed, best, place)
        own = focus.coordinates
        rivals = [mode for mode in pilot.modes[1:] if mode.part(own).apart_from(best.part(own))]
        # A rival that needs other terms to change too is no mode of this term alone.
        points = [*also.get(place, ()), *(best.with_part(own, m.part(own)).point for m in rivals)]
        term = terms[place] = _size_term(asked, pilot, focus, hidden + rivals, points)
        partial = term.reference.focus.trial(term.needed).partial
        design = design.resized({place: term.needed})
        best = term.reference.modes[0]
        block = _as_other(design, partial.marginal, partial.block, best.point)
        compressed = compressed.with_block(place.block, block)
        others += [(own, mode.part(own)) for mode in term.reference.modes[1:]]
        advance()
    modes = [best, *(best.with_part(*other) for other in others), *pilot.modes[1:]]
    design = _within_budget(asked, pilot.training.rows, terms)
    return Sizing(
        run_pilot(design, pilot.training, replace(pilot, modes=modes)), sizing.probes, terms
    )


def resize_terms(
    asked: Design,
    sizing: Sizing,
    starts: Mapping[KernelPosition, list[Mode]],
    also: Points,
    advance: Callable[[], object] = lambda: None,
) -> Sizing:
    """Sizes the terms in `starts` from those further modes, to hold at the points `also` too."""
    for _ in range(_MOST_ROUNDS):
        sizing = _size_terms(asked, sizing, starts, also, advance)
        starts = {place: [] for place, term in sizing.terms.items() if _drifted(term, sizing.pilot)}
        advance = lambda: None  # noqa: E731
        if not starts:
            break
    return sizing


def size_terms(
    asked: Design, source: Source, advance: Callable[[], object], start: Pilot | None = None
) -> Sizing:
    """`advance` is called twice for each kernel. `start` is a pilot on other bases."""
    probes = choose_probes(asked, source.rows)
    training = Training(asked, source, [probes.features])
    pilot, hidden = _first_look(asked, training, probes, advance, start)
    return resize_terms(asked, Sizing(pilot, probes, {}), hidden, {}, advance)
