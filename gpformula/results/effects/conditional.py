"""Predictions along one or two columns, with the others held."""

from collections.abc import Sequence
from itertools import combinations

from gpformula.errors import Error
from gpformula.results.effects.question import By, Question, with_classes
from gpformula.results.effects.result import Effects
from gpformula.results.effects.scenario import Scenario
from gpformula.results.effects.scope import left_out
from gpformula.results.panel import Panel
from gpformula.results.terms import columns_read


def _panel(scenario: Scenario, names: Sequence[str]) -> Panel:
    draws = scenario.estimand.draws_of(len(scenario.grid.rows), scenario.at, 2)
    return with_classes(scenario.panel(":".join(names), draws, scenario.observed()), scenario.kind)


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
    order = covariates.names.index
    return sorted(found.values(), key=lambda names: (len(names), *map(order, names)))


def conditional_effects(question: Question, x: str | None, by: By) -> Effects:
    others = question.columns("by", by)
    if x is not None:
        axes = question.covariates.pair("x", x)
        scenario = Scenario(question, axes, others)
        scenario.require(axes[0])
        return Effects([_panel(scenario, [*axes, *others])])
    panels = []
    for names in _every_effect(question, others):
        # A value meant to hold a column in the other effects must not pin it in its own.
        given = {k: v for k, v in question.given.items() if k not in names or len(v) > 1}
        panels.append(_panel(Scenario(question, names, others, given), [*names, *others]))
    if not panels:
        raise Error(
            f"No term gives kind={question.kind.name!r} an effect to show. A varying term is "
            "shown when its group is named, as in conditional_effects(group); see also "
            f"group_effects(), and for its value predict(kind={question.kind.name!r})."
        )
    return Effects(panels)
