"""What the diagnostics say of the exact and the nearest-neighbour forms."""

from collections.abc import Iterator

import numpy as np

from gpformula.design.fields import FieldBlock
from gpformula.design.fields.forms import fields_of
from gpformula.kernels import Sphere
from gpformula.results.fitted import Fitted
from gpformula.sizing.stability import MOST_SHIFT, MOST_STRETCH, PosteriorShift

# A difference of correlation between the chordal kernel and the series that is worth a note.
_MOST_CHORDAL_ERROR = 0.05


def is_sound(field: FieldBlock) -> bool:
    return field.moved is None or not PosteriorShift(*field.moved).harmful


def field_rows(fitted: Fitted) -> Iterator[tuple[object, ...]]:
    """Of the table of approximations."""
    for field in fields_of(fitted.design).values():
        labels = (fitted.design.space.by_name[name].label for name in field.amplitudes)
        sdgp, k = (
            np.mean([fitted.reported[each] for each in labels]),
            field.neighbours or field.count,
        )
        judged: tuple[object, ...] = (k if is_sound(field) else 2 * k, np.inf, is_sound(field))
        if fitted.posterior.settings.prior_only:
            judged = (np.nan, np.nan, None)
        for name in (name for kernel in field.factors for name in kernel.axes):
            yield field.name, name, k, np.inf, *judged, 1.0, float(sdgp), field.form


def _rougher(field: FieldBlock) -> str:
    smoothness = max(getattr(kernel.stationary, "nu", np.inf) for kernel in field.factors)
    if smoothness <= 0.5:
        return ""
    name = "matern32" if smoothness > 1.5 else "matern12"
    return f', or the rougher cov="{name}", under which near neighbours say more'


def field_problems(fitted: Fitted) -> Iterator[str]:
    for field in fields_of(fitted.design).values():
        if is_sound(field):
            continue
        assert field.moved and field.neighbours
        shift, stretch = field.moved
        moves = f"changes its sd by {stretch:.0%}"
        if shift / MOST_SHIFT >= stretch / MOST_STRETCH:
            moves = f"moves the fit by {shift:.1f} sd"
        cure = "leave neighbours out to have them chosen"
        if field.auto_neighbours:
            cure = f"give neighbours={2 * field.neighbours}{_rougher(field)}"
        yield (
            f"{field.name} needs more than {field.neighbours} neighbours (doubling them {moves}); "
            f"{cure}."
        )


def field_notes(fitted: Fitted) -> Iterator[str]:
    for field in fields_of(fitted.design).values():
        values = {name: np.median(x) for name, x in field.term.by_copy(fitted.typical).items()}
        for kernel in (each for each in field.factors if isinstance(each, Sphere)):
            _, features, series = kernel.transect(0, values)
            chords = np.linalg.norm((points := kernel.points(features)) - points[0], axis=1)
            chordal = kernel.spectrum.correlation(chords / values[kernel.lscales[0]])
            if (error := np.abs(chordal - series).max()) > _MOST_CHORDAL_ERROR:
                yield (
                    f"{field.name} measures distance along chords. At its length-scale the "
                    f'correlation then differs by up to {error:.2f} from that of approx="hsgp", so '
                    "their lscale and sdgp are not quite comparable."
                )
