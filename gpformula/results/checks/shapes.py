"""Whether the data run against a monotone curve, and whether an expression has a second mode."""

from collections.abc import Iterator

import numpy as np

from gpformula.arrays import Array
from gpformula.design.inputs.summary import show_input
from gpformula.design.monotone.block import MonotoneBlock
from gpformula.design.nonlinear.search import RIVAL_GAP, LevelSearch, some_rows
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.latent import Latent, scores
from gpformula.results.terms import choose_terms

# Of the trend in one of 26 stretches. A flat curve passes it somewhere in under 1 fit of 1,000.
_CLEAR_Z = 4.0
_LEAST_ROWS = 8
# A mode is another if a parameter lies this many posterior sds from its mean.
_APART = 6.0


def _worst_stretch(x: Array, curve: Array, slope: Array, curvature: Array) -> tuple[float, Array]:
    """The lowest z of a linear trend in the partial residuals, and the ends of its stretch.

    The stretches are all the rows, and overlapping halves, quarters and eighths. Under any rising
    curve, however badly the knots resolve it, each trend has a mean of zero or more.
    """
    worst, ends = 0.0, x[:2]
    for parts in (1, 2, 4, 8):
        for start in np.arange(2 * parts - 1) / (2 * parts):
            low, high = np.quantile(x, [start, start + 1 / parts], method="nearest")
            inside = (low <= x) & (x <= high)
            if low == high or inside.sum() < _LEAST_ROWS or not (w := curvature[inside]).any():
                continue
            gap, own = x[inside] - np.average(x[inside], weights=w), slope[inside]
            variance = max(w @ gap**2, np.square(gap * own).sum())
            if variance and (z := gap @ (w * curve[inside] + own) / np.sqrt(variance)) < worst:
                worst, ends = z, np.array([low, high])
    return worst, ends


def direction_problems(fitted: Fitted) -> Iterator[str]:
    design, weights = fitted.design, fitted.posterior.weights
    for _, block, span in () if fitted.posterior.settings.prior_only else design.placed:
        if not isinstance(block, MonotoneBlock):
            continue
        features = design.features(fitted.sampled_rows, block.keys)
        curve = block.sign * block.basis(features) @ weights[fitted.typical_draw[0], span]
        slope, curvature = scores(fitted)[block.predictor]
        columns = np.array([features[block.key], curve, block.sign * slope, curvature])
        codes = features[block.by.key] if block.by else np.zeros(len(curve), dtype=int)
        found = {at: _worst_stretch(*columns[:, codes == at]) for at in np.unique(codes)}
        z, ends = found[level := min(found, key=lambda at: found[at][0])]
        if z < -_CLEAR_Z:
            low, high = show_input(design.schema, block.key, ends)
            of = f" in level {design.inputs[block.by.key].names[level]!r}" if block.by else ""  # type: ignore[attr-defined]
            yield (
                f"The data run against {block.name}{of}: they clearly "
                f"{'fall' if block.sign > 0 else 'rise'} from {block.key} = {low} to {high} (z = "
                f"{-z:.1f}), where the curve cannot. Check the direction, or leave out monotone=."
            )


def mode_problems(fitted: Fitted) -> Iterator[str]:
    """All chains start at one mode, so R-hat cannot tell of another."""
    design, posterior = fitted.design, fitted.posterior
    if posterior.settings.prior_only or not (design.request and design.request.nl):
        return
    if not (search := LevelSearch(design, rows := some_rows(fitted.source.rows))).names:
        return
    # An intercept is the first weight of its predictor, and is the level at the columns' means.
    first = {block.predictor: span.start for _, block, span in reversed(design.placed)}
    scales = {each.name: each.scale for each in design.predictors}
    levels = np.transpose([scales[x].data(posterior.weights[:, first[x]]) for x in search.names])
    latent = Latent(fitted, choose_terms(design), fitted.typical_draw)
    rest, here = {k: x[0] for k, x in latent.eta(rows).items()}, levels[fitted.typical_draw[0]]
    rest |= {name: rest[name] - level for name, level in zip(search.names, here, strict=True)}
    scalars = {name: each.item() for name, each in latent.scalars.items()}
    points, masses = search.modes(rest, scalars, search.starts(here))
    apart = np.abs(points - levels.mean(axis=0)) > _APART * levels.std(axis=0)
    rivals = np.where(apart.any(axis=1), masses, -np.inf)
    if rivals.max() > masses[0] - RIVAL_GAP:
        at = rivals.argmax()
        values = [
            f"{name}_Intercept is near {x:.3g} and not {mean:.3g}"
            for name, x, mean, far in zip(
                search.names, points[at], levels.mean(axis=0), apart[at], strict=True
            )
            if far
        ]
        yield (
            f"The posterior has a separate mode that no chain visited, where {', '.join(values)}. "
            "Parameters that can swap or change sign do this. Choose one mode, with priors that "
            "keep them apart or by writing one rate as the other plus a positive gap."
        )
