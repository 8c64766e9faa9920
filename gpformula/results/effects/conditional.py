"""Predictions along one or two columns, with the others held."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np

from gpformula.errors import Error
from gpformula.families.response import RIGHT
from gpformula.results.effects.question import By, Question, with_classes
from gpformula.results.effects.result import Effects
from gpformula.results.effects.scenario import Scenario
from gpformula.results.effects.scope import left_out
from gpformula.results.panel import Panel, value_text
from gpformula.results.prediction.hazards import quadrature_of
from gpformula.results.terms import columns_read


def _panel(scenario: Scenario, names: Sequence[str]) -> Panel:
    draws = scenario.estimand.draws_of(len(scenario.grid.rows), scenario.at, 2)
    panel = scenario.panel(":".join(names), draws, scenario.observed())
    # A map's colours would lie evenly about a ratio of 1, and so reach below 0.
    panel = (
        panel if panel.surface and scenario.kind.null else replace(panel, null=scenario.kind.null)
    )
    return _with_follow_up(with_classes(panel, scenario.kind), scenario)


def _with_follow_up(panel: Panel, scenario: Scenario) -> Panel:
    """Says so if an estimate lies beyond all that was seen of a right-censored response."""
    design, rows = scenario.question.design, scenario.question.covariates.rows
    if "cens" not in design.outcome.parts or not scenario.kind.comparable:
        return panel
    seen = design.outcome.evaluate(rows)
    last, most = seen.values.max(), np.nanmax(panel.summary["estimate"], initial=-np.inf)
    if most <= last or not np.any(seen.cens == RIGHT):
        return panel
    note = (
        f"The estimate reaches {value_text(most)}, but no {design.outcome.text} was followed past "
        f"{value_text(last)}: beyond that it rests on the {design.likelihood.family.name} family's "
        'tail alone. See fit.survival(), and its kind="restricted_mean".'
    )
    return panel.changed(notes=(*panel.notes, note))


def _every_effect(question: Question, by: Sequence[str]) -> list[tuple[str, ...]]:
    """Each column, then each pair that meets in a term, where some term would show it."""
    covariates, asked = question.covariates, [*by, *question.given]
    absent = left_out(covariates, question.terms, asked)
    found: dict[frozenset[str], tuple[str, ...]] = {}
    for size in (1, 2):
        for term in (*question.terms, *question.averaged):
            if term.kind == "offset" or (term.kind == "varying" and term.name in absent):
                continue
            for names in combinations([x for x in columns_read([term]) if x not in by], size):
                if term.name not in left_out(covariates, question.terms, [*names, *asked]):
                    found.setdefault(frozenset(names), names)
    if (nodes := quadrature_of(question.design)) and question.kind.null is not None and not asked:
        found.pop(frozenset([nodes.column]), None)  # the reference against itself
    order = covariates.names.index
    return sorted(found.values(), key=lambda names: (len(names), *map(order, names)))


def conditional_effects(question: Question, x: str | None, by: By) -> Effects:
    others = question.columns("by", by)
    if x is not None:
        axes = question.covariates.pair("x", x)
        scenario = Scenario(question, axes, others)
        scenario.require(axes[0])
        return Effects([_panel(scenario, [*axes, *others])])
    panels, nodes = [], quadrature_of(question.design)
    for names in _every_effect(question, others):
        # A value meant to hold a column in the other effects must not pin it in its own.
        given = {k: v for k, v in question.given.items() if k not in names or len(v) > 1}
        axes = [x for x in names if nodes and x == nodes.column] or [*names]  # curves over time
        rest = [*(x for x in names if x not in axes), *others]
        panels.append(_panel(Scenario(question, axes, rest, given), [*axes, *rest]))
    if not panels:
        raise Error(
            f"No term gives kind={question.kind.name!r} an effect to show. A varying term is "
            "shown when its group is named, as in conditional_effects(group); see also "
            f"group_effects(), and for its value predict(kind={question.kind.name!r})."
        )
    return Effects(panels)
