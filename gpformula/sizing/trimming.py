"""Choosing `k` and `c`: the smallest basis whose fit is that of the reference."""

from bisect import bisect_left
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from gpformula.arrays import Array
from gpformula.kernels import SMALLEST_C, Truncated
from gpformula.sizing.reference import Reference
from gpformula.sizing.stability import Trial

# The shares of the reference's frequencies, and of its margin, that are tried.
_K_SHARES = np.geomspace(0.02, 1, 48)
_MARGIN_SHARES = (0.0, 0.15, 0.25, 0.35, 0.5, 0.7, 1.0)
# The part of the allowed movement that truncation may use; the boundary has the rest.
_K_ALLOWANCE = 0.7
# By how much the log evidence may tilt between the best mode and another point.
_MOST_EVIDENCE_TILT = 0.5
# A point this far below the best mode in log density holds no posterior mass.
_NEGLIGIBLE_DENSITY = 9.0
# Nominal seconds an evaluation, past which a k that the user gave is checked at the modes alone.
_MOST_SECONDS_FOR_ENDS = 0.06


def _short_tail(reference: Reference) -> Iterator[Array]:
    """The best mode with this kernel's length-scales made ever shorter.

    A basis with too few frequencies cannot charge for those, and so gives them a false tail.
    """
    space, factor = reference.focus.design.space, reference.focus.factor(reference.kernel)
    values = space.values(reference.modes[0].point)
    names = {name for axis in factor.kernel.distinct_axes for name in factor.lscales(axis)}
    lscales = [hyper for hyper in space.free if hyper.name in names]
    if not lscales:
        return
    amplitudes = [name for name in factor.amplitudes if name in space.position]
    deepest = max(4.0, *(float(values[hyper.name] / hyper.quantile(0.25)) for hyper in lscales))
    for by in np.geomspace(1.6, min(deepest, 100), 4):
        shorter = {h.name: h.lower + (values[h.name] - h.lower) / by for h in lscales}
        # Where the spectrum is flat, a larger amplitude makes up for a shorter length-scale.
        larger = {name: values[name] * by**0.25 for name in amplitudes}
        yield space.point(values | shorter | larger)


def _long_tail(reference: Reference) -> Iterator[Array]:
    """Far along the ridge of longer length-scales, where a close boundary would make a cliff."""
    mode, kernel = reference.modes[0], reference.kernel
    at = reference.focus.design.space.position.get(kernel.lscales[0])
    # With several inputs, the room for it would multiply the basis.
    if at is not None and len(kernel.inputs) == 1:
        yield mode.point + 2.5 * mode.covariance[at] / mode.covariance[at, at] ** 0.5


class Standard:
    """The reference's fit at the points where a kernel must hold, the best mode first.

    Those are the modes and `also`; and, if affordable, the length-scales' ends and tails.
    """

    def __init__(self, reference: Reference, asked: Truncated, also: Sequence[Array]) -> None:
        trial, space = reference.trial, reference.focus.design.space
        thorough = asked.auto_k or trial.marginal.layout.seconds < _MOST_SECONDS_FOR_ENDS
        points = [*(mode.point for mode in reference.modes), *also]
        at_points = map(space.values, points + reference.ends * thorough)
        curves = ((values, trial.curve(values)) for values in at_points)
        self._curves = [(values, curve) for values, curve in curves if np.isfinite(curve.evidence)]
        self._ceilings: list[tuple[dict[str, Array], float]] = []
        self._floors: list[tuple[dict[str, Array], float]] = []
        if not (thorough and self._curves):
            return
        best = self._curves[0][1].evidence + float(space.evaluate(points[0])[1])
        # In the tail, the most evidence that a basis may give: the reference's, or else as much
        # as still leaves the point without posterior mass.
        for values, prior in map(space.evaluate, _short_tail(reference)):
            negligible = best - _NEGLIGIBLE_DENSITY - float(prior)
            self._ceilings.append((values, max(trial.evidence(values), negligible)))
        for values, prior in map(space.evaluate, _long_tail(reference)):
            if (evidence := trial.evidence(values)) > best - _NEGLIGIBLE_DENSITY - prior:
                self._floors.append((values, evidence))

    def _errors(self, trial: Trial) -> Iterator[float]:
        level = 0.0
        for at, (values, standard) in enumerate(self._curves):
            curve = trial.curve(values)
            level = level if at else curve.evidence - standard.evidence
            yield curve.against(standard).size / (2 if at else 1) if np.isfinite(level) else np.inf
            yield abs(curve.evidence - standard.evidence - level) / _MOST_EVIDENCE_TILT
        for values, ceiling in self._ceilings:
            yield (trial.evidence(values) - level - ceiling) / (2 * _MOST_EVIDENCE_TILT)
        for values, floor in self._floors:
            yield (floor + level - trial.evidence(values)) / (2 * _MOST_EVIDENCE_TILT)

    def error(self, trial: Trial, enough: float = np.inf) -> float:
        """1 is just acceptable. Points after the first get twice the room.

        The marginal likelihood must also keep its shape, or the length-scale would be biased.
        """
        worst = 0.0
        for error in self._errors(trial):
            worst = max(worst, error)
            if worst >= enough:
                break
        return worst


def _first_passing(options: Sequence[Truncated], passes: Callable[[Truncated], bool]) -> Truncated:
    """By bisection; the last option is taken on trust."""
    options = list(dict.fromkeys(options))
    return options[bisect_left(options, True, hi=len(options) - 1, key=passes)]


def _margins(kernel: Truncated) -> list[Array]:
    return [
        np.maximum(np.ceil(20 * (1 + share * np.subtract(kernel.c, 1)) - 1e-9) / 20, SMALLEST_C)
        for share in _MARGIN_SHARES
    ]


def trim(reference: Reference, standard: Standard, allowed: float) -> Truncated:
    """The fewest frequencies, and then the narrowest margin, whose error is below `allowed`."""
    focus, whole = reference.focus, reference.kernel
    wide, for_k = whole, _K_ALLOWANCE * allowed
    if reference.unsettled is None:
        options = [whole.resized(np.maximum(np.multiply(whole.k, share), 2)) for share in _K_SHARES]
        wide = _first_passing(options, lambda k: standard.error(focus.cut(whole, k), for_k) < for_k)
    if not wide.bounded:
        return wide
    options = [wide.resized(wide.frequency * c, c) for c in _margins(wide)]
    return _first_passing(options, lambda k: standard.error(focus.trial(k), allowed) < allowed)


def filled_in(
    asked: Truncated, needed: Truncated, reference: Reference, standard: Standard
) -> Truncated:
    """With whatever the user left out; what they gave is never changed."""
    if asked.auto_k:
        c = needed.c if asked.auto_c else asked.c
        return asked.resized(needed.frequency * c, c)
    if asked.auto_c:
        options = dict.fromkeys(asked.resized(asked.k, c) for c in _margins(reference.kernel))
        return min(options, key=lambda kernel: standard.error(reference.focus.trial(kernel)))
    return asked
