"""The residuals along each `gp()` and spline put to the tests, and the verdict on them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.design import TermBlock
from gpformula.design.fields import term_of
from gpformula.kernels import LevelKernel, Mask, Multiplier
from gpformula.results.checks.structure.advice import advice, tidy_period
from gpformula.results.checks.structure.cycles import cycle_finding
from gpformula.results.checks.structure.finding import Finding, Residuals, View
from gpformula.results.checks.structure.neighbours import neighbour_findings
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.hazards import quadrature_of
from gpformula.results.prediction.latent import scores

# The nominal chance that a correct model has any finding; a fifth of the rate that is promised.
_LEVEL = 0.002
# The share of the residual variance that is worth a warning. Real data are seldom free of a
# little correlation between neighbours, whereas a cycle is a definite thing with a sure cure.
_MATERIAL, _MATERIAL_CYCLE = 0.1, 0.05
# Correlation that reaches no further than the adjacent rows does less harm. At this size the band
# of a local mean should be a fifth wider, which is also where a basis becomes a problem.
_MATERIAL_ADJACENT = 0.2
_LEAST_ROWS = 12


def _views(block: TermBlock) -> list[View]:
    """All the term's inputs together, then each alone; within its levels, and also over them."""
    inputs = [key for k in block.inner if k.smooth for key in k.keys]
    whole = View(
        block.predictor,
        tuple(dict.fromkeys(inputs)),
        tuple(k.key for k in block.kernels if isinstance(k, LevelKernel)),
        tuple(k for k in block.inner if isinstance(k, Mask | Multiplier)),
    )
    alone = [replace(whole, inputs=(key,)) for key in whole.inputs]
    pooled = [replace(view, levels=()) for view in alone]
    return list(dict.fromkeys([whole, *alone, *pooled])) if inputs else []


def _residuals(fitted: Fitted, view: View) -> Residuals:
    """Of the rows that the view has."""
    design, (residuals, variance) = fitted.design, scores(fitted)[view.predictor]
    keys = (*view.inputs, *view.levels, *(kernel.key for kernel in view.multipliers))
    features = design.features(fitted.sampled_rows, keys)
    # A weight multiplies the score, and so its variance twice, but its curvature once.
    if weights := design.outcome.parts.get("weights"):
        variance = variance * weights.evaluate(fitted.sampled_rows)
    for kernel in view.multipliers:
        factor = kernel.basis(features)[:, 0]
        residuals, variance = residuals * factor, variance * factor**2
    seen = residuals != 0
    inputs = np.column_stack([features[key][seen] for key in view.inputs])
    levels: Array = np.zeros(len(inputs), dtype=int)
    for key in view.levels:
        levels = np.unique(levels + len(levels) * features[key][seen], return_inverse=True)[1]
    return Residuals(inputs, levels, residuals[seen], variance[seen])


def _test(fitted: Fitted, view: View, most_p: float) -> Iterator[Finding]:
    """The near neighbours' finding comes first."""
    design, (inputs, levels, residuals, variance) = fitted.design, _residuals(fitted, view)
    if len(residuals) < _LEAST_ROWS or not (size := np.ptp(residuals)):
        yield Finding(np.nan, 1.0)
        return
    residuals, variance = (residuals - residuals.mean()) / size, variance / size**2
    # Counts can vary less than their family must. What fits in the noise to spare is not missed.
    spare = max(variance.sum() / (residuals @ residuals) - 1, 0) * (
        design.likelihood.kind == "count"
    )
    yield from reversed(neighbour_findings(inputs, levels, residuals, variance, spare))
    lone = len(view.inputs) == 1
    if lone and (cycle := cycle_finding(inputs[:, 0], levels, residuals, variance, most_p)):
        yield tidy_period(design, view.inputs[0], cycle)


def _material(finding: Finding) -> bool:
    if finding.period:
        return finding.share >= _MATERIAL_CYCLE
    return finding.share >= (_MATERIAL_ADJACENT if finding.adjacent else _MATERIAL)


def _along_the_term(whole: View, view: View, finding: Finding) -> bool:
    """Rows that share just one of several inputs form a group, which no smooth term would fit."""
    return not finding.tied or view.inputs == whole.inputs


def _weight(found: tuple[View, Finding]) -> tuple[bool, bool, float]:
    """What is material comes first, then a cycle. A phase per level must explain a quarter more."""
    view, finding = found
    return _material(finding), bool(finding.period), finding.share * (0.8 if view.levels else 1)


class ResidualCheck:
    """`table` has a row per term, and `problems` a sentence for each thing that was missed."""

    def __init__(self, fitted: Fitted) -> None:
        blocks = [term_of(b) or b for b in fitted.design.blocks if isinstance(b, TermBlock)]
        if nodes := quadrature_of(fitted.design):  # a row's residual is for all of its times
            inputs = fitted.design.inputs
            blocks = [
                b for b in blocks if all(nodes.column not in inputs[k].numbers for k in b.keys)
            ]
        terms = [(block, views) for block in blocks if (views := _views(block))]
        rows: list[tuple[str, float, float, bool | None]] = []
        problems: dict[View, str] = {}
        if fitted.posterior.settings.prior_only:
            rows, terms = [(block.name, np.nan, np.nan, None) for block, _ in terms], []
        distinct = dict.fromkeys(view for _, views in terms for view in views)
        most_p = _LEVEL / (3 * max(len(distinct), 1))
        findings = {view: list(_test(fitted, view, most_p)) for view in distinct}
        for block, views in terms:
            found = ((view, each) for view in views for each in findings[view] if each.p < most_p)
            significant = [each for each in found if _along_the_term(views[0], *each)]
            view, worst = max(significant, key=_weight, default=(views[0], findings[views[0]][0]))
            ok = not (significant and _material(worst))
            rows.append((block.name, worst.share, worst.period or np.nan, ok))
            if not ok and view not in problems:
                problems[view] = advice(fitted.design, block, view, worst, _residuals(fitted, view))
        self.problems = list(problems.values())
        self.table = pd.DataFrame(rows, columns=["term", "share", "period", "ok"])
