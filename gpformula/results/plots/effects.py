"""One figure for any number of effects."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from gpformula.errors import Error, listing
from gpformula.results.panel import Panel
from gpformula.results.plots.figures import figure_of, given_axes, new_figure
from gpformula.results.plots.layouts import Arrangement, Maps, Overlay, choose_layout
from gpformula.results.plots.style import width_of

_WIDTH = 13.0
_ALONE = (6.0, 4.0)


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


def plot_effects(panels: Sequence[Panel], ax: object, points: bool) -> Figure:
    if ax is None:
        return _on_new_figure([choose_layout(panel, points) for panel in panels])
    axes = given_axes(ax)
    if len(axes) < len(panels):
        raise Error(
            f"There are {len(panels)} effects ({listing(each.effect for each in panels)}) and "
            f"{len(axes)} ax. Pass as many axes as effects, or none, or ask for one effect."
        )
    for each, panel in zip(axes, panels, strict=False):
        (Maps if panel.surface else Overlay)(panel, points).draw_on(each, width_of(each))
    return figure_of(axes[0])
