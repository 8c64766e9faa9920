"""Detail that every basis tried has missed: correlated residuals at neighbouring inputs."""

import numpy as np
from scipy.spatial import KDTree

from gpformula.arrays import Array, distinct_rows
from gpformula.design import Design, KernelBlock
from gpformula.design.fields.forms import fields_of, gp_factors
from gpformula.kernels import Features, Identity, Truncated
from gpformula.pilot.pilot import Pilot
from gpformula.sizing.fields import shortest_lscales

_MOST_ROWS = 20_000
_LEAST_SITES = 20
# A correlation counts from this many standard errors on, and from this size.
_LEAST_Z, _LEAST_CORRELATION = 3.5, 0.08
# Pairs that are each other's nearest count twice, which raises the variance by up to this factor.
_MUTUAL = 1.7
# Residuals are cut at this many root mean squares, so that no pair of outliers decides.
_CUT = 3.0


def _correlation(
    design: Design, block: KernelBlock, features: Features, slope: Array, curvature: Array
) -> tuple[float, int]:
    """Between each distinct input's residual and that of the nearest other; and their number."""
    factors = [kernel for kernel in block.inner if isinstance(kernel, Truncated)]
    for kernel in block.inner:
        if kernel.size == 1 and kernel not in factors:  # a multiplier or a mask
            by = kernel.basis(features)[:, 0]
            slope, curvature = slope * by, curvature * by**2
    columns = []
    for kernel in factors:
        names = [block.names_of(name)[0] for name in kernel.point_lscales]
        units = shortest_lscales(design, names)
        columns.append(kernel.points(features) / [units[name] for name in names])
    apart = 4 * sum(np.ptp(each, axis=0).sum() for each in columns)
    groups = [k for k in block.kernels if isinstance(k, Identity) or k is block.outer]
    places = np.column_stack([*columns, *(apart * features[kernel.key] for kernel in groups)])
    site, first = distinct_rows([places.round(9)], len(places))
    total, information = np.bincount(site, slope), np.bincount(site, curvature)
    seen = information > 0
    if seen.sum() < _LEAST_SITES or not total.any():
        return 0.0, 0
    residual, places = total[seen] / np.sqrt(information[seen]), places[first[seen]]
    limit = _CUT * np.sqrt(np.mean(residual**2))
    residual = residual.clip(-limit, limit)
    residual -= residual.mean()
    nearest = KDTree(places).query(places, [2])[1][:, 0]
    return float(residual @ residual[nearest] / (residual @ residual + 1e-300)), len(residual)


def _surveyed(factors: list[Truncated], features: Features) -> bool:
    """Whether the survey has reached down to the spacing of a lone input: no field sees more."""
    if len(factors) > 1 or (points := factors[0].points(features)).shape[1] > 1:
        return False
    gaps = np.diff(np.unique(points))
    return bool(len(gaps) and factors[0].survey(1.0).shortest()[0] < np.quantile(gaps, 0.25))


def leaves_detail(pilot: Pilot, blocks: list[int]) -> int | None:
    """Of these terms, that along whose inputs the residuals are most plainly correlated, if any."""
    design = pilot.design
    if not blocks or fields_of(design):
        return None
    features, slope, curvature = pilot.training.scores(pilot.marginal, pilot.values, _MOST_ROWS)
    names, found = [predictor.name for predictor in design.predictors], {}
    for at in blocks:
        block = design.blocks[at]
        assert isinstance(block, KernelBlock)
        if block.copies == 1 and _surveyed(gp_factors(design, at), features):
            continue
        own = names.index(block.predictor)
        correlation, count = _correlation(design, block, features, slope[own], curvature[own])
        if correlation > _LEAST_CORRELATION and correlation**2 * count > _MUTUAL * _LEAST_Z**2:
            found[at] = correlation**2 * count
    return max(found, key=found.__getitem__, default=None)
