"""Predictions along one or two columns, with the others held."""

from collections.abc import Sequence
from itertools import combinations

from gpformula.errors import Error
from gpformula.results.covariates import columns_read
from gpformula.results.effects.evaluation import summarised, with_classes
from gpformula.results.effects.question import Conditions, Names, Question
from gpformula.results.effects.result import Effects
from gpformula.results.effects.scenario import Scenario
from gpformula.results.effects.scope import left_out
from gpformula.results.fitted import Fitted
from gpformula.results.panel import Panel


def _panel(scenario: Scenario, names: Sequence[str]) -> Panel:
    summary = summarised(
        scenario.latent, len(scenario.grid.rows), scenario.draws, scenario.question.prob
    )
    return with_classes(
        scenario.panel(":".join(names), summary, scenario.observed()), scenario.kind
    )


def _every_effect(question: Question, by: Sequence[str]) -> list[tuple[str, ...]]:
    """Each column, then each pair that meets in a term, where some term would show it."""
    covariates, asked = question.covariates, [*by, *question.given]
    absent = left_out(covariates, question.terms, asked)
    found: dict[frozenset[str], tuple[str, ...]] = {}
    for size in (1, 2):
        for term in question.terms:
            if term.kind == "offset" or (term.kind == "varying" and term.name in absent):
                continue
            for names in combinations([x for x in columns_read([term]) if x not in by], size):
                if term.name not in left_out(covariates, question.terms, [*names, *asked]):
                    found.setdefault(frozenset(names), names)
    order = covariates.names.index
    return sorted(found.values(), key=lambda names: (len(names), *map(order, names)))


def conditional_effects(
    fitted: Fitted,
    x: str | None,
    by: str | None,
    conditions: Conditions,
    kind: str,
    exclude: Names,
    prob: float,
) -> Effects:
    question = Question(fitted, conditions, kind, exclude, prob)
    others = [] if by is None else question.covariates.pair("by", by)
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
            f"No term gives kind={kind!r} an effect to show. A varying term is shown when its "
            "group is named, as in conditional_effects(group); see also group_effects()."
        )
    return Effects(panels)
