"""One figure for any number of effects."""

from collections.abc import Sequence
from dataclasses import replace

from matplotlib.figure import Figure

from gpformula.arguments import choice, flag
from gpformula.errors import Error, listing
from gpformula.results.panel import Panel
from gpformula.results.plots.figures import figure_of, given_axes, new_figure
from gpformula.results.plots.layouts import Arrangement, Look, Maps, Overlay, choose_layout
from gpformula.results.plots.style import width_of

_WIDTH = 14.5
_ALONE = (6.4, 4.0)


def _rows(layouts: Sequence[Arrangement]) -> list[list[Arrangement]]:
    """Left to right, as text wraps. Four small ones make a square."""
    square = len(layouts) == 4 and len({each.size() for each in layouts}) == 1
    limit = 2 * layouts[0].size()[0] if square and layouts[0].size()[0] < _WIDTH / 2 else _WIDTH
    rows: list[list[Arrangement]] = []
    for layout in layouts:
        fits = rows and sum(each.size()[0] for each in (*rows[-1], layout)) <= limit
        if fits and layout.size()[1] == rows[-1][0].size()[1]:
            rows[-1].append(layout)
        else:
            rows.append([layout])
    return rows


def _on_new_figure(layouts: Sequence[Arrangement]) -> Figure:
    if len(layouts) == 1:
        size = layouts[0].size()
        width, height = size if isinstance(layouts[0], Maps) else map(max, size, _ALONE)
        figure = new_figure(width, height)
        layouts[0].draw(figure, width)
        return figure
    rows = _rows(layouts)
    heights = [row[0].size()[1] for row in rows]
    width = max(sum(each.size()[0] for each in row) for row in rows)
    figure = new_figure(width, sum(heights))
    bands = figure.subfigures(len(rows), 1, height_ratios=heights, squeeze=False)
    for band, row in zip(bands.flat, rows, strict=True):
        across = max(int(width / row[0].size()[0] + 1e-9), len(row))
        parts = band.subfigures(1, across).flat if across > 1 else [band]
        for part, layout in zip(parts, row, strict=False):
            layout.draw(part, width / across)
    return figure


def _logged(panel: Panel, log: str) -> Panel:
    """With the axes named in `log` logarithmic, and the others not."""
    dimensions = list(panel.dimensions)
    for at, name in enumerate("xy"[: 1 + panel.surface]):
        along = dimensions[at]
        numbers = along.continuous and along.shown.dtype.kind in "iuf"
        if name in log and not (numbers and along.shown.min() > 0):
            raise Error(f"log={log!r} needs numbers above 0, which those of {along.name} are not.")
        dimensions[at] = replace(along, logged=name in log)
    if "y" in log and not panel.surface and (panel.summary["estimate"] <= 0).any():
        raise Error(f"log={log!r} needs estimates above 0, which those of {panel.effect} are not.")
    return panel.changed(dimensions=tuple(dimensions))


def _divided(panels: Sequence[Panel], by: object) -> list[Panel]:
    """Each with the dimensions named in `by` drawn side by side."""
    names, found = list(by) if isinstance(by, list | tuple) else [by], []
    known = dict[str, None]()
    for panel in panels:
        own = {x.name: at for at, x in enumerate(panel.dimensions) if at > panel.surface}
        if "class" in panel.keys:
            own.setdefault("class", len(panel.dimensions) - 1)
        found.append(panel.changed(apart=tuple(at for x, at in own.items() if x in names)))
        known |= dict.fromkeys(own)
    for name in names:
        if not known:
            raise Error("panels= needs several curves. Ask for them with by=.")
        choice("panels", name, tuple(known))
    return found


def plot_effects(
    panels: Sequence[Panel], ax: object, points: bool, by: object, log: object, note: bool
) -> Figure:
    if log is not None:
        log = choice("log", "x" * log if isinstance(log, bool) else log, ("x", "y", "xy", ""))
        panels = [_logged(panel, log) for panel in panels]
    if by is not None:
        if ax is not None:
            raise Error("panels= makes axes of its own. Leave ax out.")
        panels = _divided(panels, by)
    look = Look(points, flag("note", note), "y" in str(log or ""))
    if ax is None:
        return _on_new_figure([choose_layout(panel, look) for panel in panels])
    axes = given_axes(ax)
    if len(axes) < len(panels):
        raise Error(
            f"There are {len(panels)} effects ({listing(each.effect for each in panels)}) and "
            f"{len(axes)} ax. Pass as many axes as effects, or none, or ask for one effect."
        )
    for each, panel in zip(axes, panels, strict=False):
        (Maps if panel.surface else Overlay)(panel, look).draw_on(each, width_of(each))
    return figure_of(axes[0])
