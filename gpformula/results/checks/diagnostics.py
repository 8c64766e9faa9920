"""Whether a fit can be trusted, and what to change if not."""

from collections.abc import Callable
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from gpformula.design.repeats import explain_collapse
from gpformula.results.checks.approximation import approximation_table, basis_notes, basis_problems
from gpformula.results.checks.overlap import absorbed_notes, overlap_table
from gpformula.results.checks.shapes import direction_problems, mode_problems
from gpformula.results.checks.structure import ResidualCheck, warp_notes
from gpformula.results.fitted import Fitted
from gpformula.results.report import Report
from gpformula.samplers.diagnostics import checks

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


_POOLED = (
    "The draws are pooled over {} imputed tables, and convergence was judged within each. Results "
    "at the training rows take the first table's values, but for loo(), kfold() and "
    "log_likelihood(), which take each table's."
)
_WORST: dict[str, Callable[[list[Any]], Any]] = {
    "draws": sum,
    **dict.fromkeys(("r_hat", "pareto_k"), np.max),
    **dict.fromkeys(("ess_bulk", "ess_tail", "importance_ess"), np.min),
    **dict.fromkeys(("divergences", "max_treedepth_hits"), sum),
}


def _by_table(sentences: list[list[str]]) -> list[str]:
    """Those that all tables share; then the rest of the first table that has any."""
    shared = [each for each in sentences[0] if all(each in own for own in sentences)]
    troubled = [at for at, own in enumerate(sentences) if {*own} - {*shared}]
    rest = [
        f"In tables[{at}]: {x}" for at in troubled[:1] for x in sentences[at] if x not in shared
    ]
    if others := ", ".join(f"tables[{at}]" for at in troubled[1:]):
        rest.append(f"There is more of this kind in {others}.")
    return shared + rest


class Diagnostics:
    """The checks of a fit, from `Fit.diagnostics`.

    Attributes
    ----------
    problems : list of str
        Each reason not to trust the fit, with what to change.
    notes : list of str
        What is worth knowing but is no fault.
    sampler : pandas.Series
        For Markov chains the worst `r_hat`, `ess_bulk` and `ess_tail`, the `divergences`, and
        `max_treedepth_hits`; for Laplace `pareto_k` and `importance_ess`.
    approximation : pandas.DataFrame
        Per GP term and input: `k` and `c` as used and as needed, `ok`, `variance_kept` (the share
        of the prior variance that the basis holds) and `sdgp_adjusted` (sdgp times its root).
    residuals : pandas.DataFrame
        Per GP or spline `term`: the `share` of the residual variance that its inputs could explain,
        the `period` of any cycle in it, and `ok`, which is false if that is sure and material.

    Examples
    --------
    >>> fit.diagnostics().problems
    []
    """

    def __init__(self, fitted: Fitted) -> None:
        self._fitted = fitted
        if fitted.by_table:
            self._pool([Diagnostics(each) for each in fitted.by_table])
        else:
            self._check(fitted)
        self.approximation: pd.DataFrame = approximation_table(fitted)

    def _check(self, fitted: Fitted) -> None:
        posterior = fitted.posterior
        collapse = explain_collapse(
            fitted.design, fitted.source, float(fitted.typical.get("sigma", 1))
        )
        self.problems: list[str] = [*filter(None, [collapse]), *posterior.problems]
        self.notes: list[str] = [
            *posterior.notes,
            *basis_notes(fitted),
            *warp_notes(fitted),
            *absorbed_notes(fitted),
        ]
        facts: dict[str, Any] = {"method": posterior.method, "draws": posterior.count}
        if posterior.importance:
            facts |= {
                "pareto_k": posterior.importance.pareto_k,
                "importance_ess": posterior.importance.ess,
            }
            self.problems += checks.importance_problems(posterior.importance)
        elif posterior.markov:
            mixing = checks.convergence_of(fitted.design, fitted.source, posterior)
            depth = posterior.settings.max_treedepth
            facts |= {
                **mixing.worst(),
                "divergences": int(np.sum(posterior.stats.get("diverging", 0))),
                "max_treedepth_hits": int(np.sum(posterior.stats.get("tree_depth", 0) >= depth)),
            }
            self.problems += checks.chain_problems(posterior, mixing)
            if hits := facts["max_treedepth_hits"]:
                self.notes.append(
                    f"{hits:,} draws reached max_treedepth={depth}, which costs efficiency only; "
                    "raise it if the ESS is too low."
                )
        self.problems += [
            *basis_problems(fitted),
            *direction_problems(fitted),
            *mode_problems(fitted),
        ]
        residuals = ResidualCheck(fitted)
        (self.notes if fitted.format_1 else self.problems).extend(residuals.problems)
        self.residuals: pd.DataFrame = residuals.table
        self.sampler: pd.Series = pd.Series(facts, dtype=object)

    def _pool(self, tables: list["Diagnostics"]) -> None:
        """The worst of the imputed tables, each of which was judged alone."""
        self.problems = _by_table([each.problems for each in tables])
        self.notes = [_POOLED.format(len(tables)), *_by_table([each.notes for each in tables])]
        self.residuals = min((each.residuals for each in tables), key=lambda x: x["ok"].sum())
        facts = {"method": self._fitted.posterior.method}
        for key, worst in _WORST.items():
            if found := [each.sampler[key] for each in tables if key in each.sampler]:
                facts[key] = worst(found)
        self.sampler = pd.Series(facts, dtype=object)

    @property
    def ok(self) -> bool:
        """Whether there is no problem."""
        return not self.problems

    @cached_property
    def overlap(self) -> pd.DataFrame:
        """By term: the `share` of it that the other terms could reproduce (concurvity).

        `most` is the term that could reproduce most of it alone, and `most_share` how much.
        """
        return overlap_table(self._fitted)

    def plot(self, ax: "Axes | None" = None) -> "Figure":
        """Draw each basis's covariance against its kernel's exact one.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw; a new figure by default.

        Returns
        -------
        matplotlib.figure.Figure

        Examples
        --------
        >>> figure = fit.diagnostics().plot()
        """
        from gpformula.results.plots import plot_covariances

        return plot_covariances(self._fitted, ax)

    def _fill(self, report: Report) -> Report:
        if len(self.approximation):
            report.table("Basis", self.approximation.set_index(["term", "input"]))
        report.sentences("Notes", self.notes)
        report.sentences("Problems: do not trust this fit yet", self.problems)
        report.sentences("Diagnostics", ["No problems found."] * self.ok)
        return report

    def _report(self) -> Report:
        facts = {
            key: f"{x:.4g}" if isinstance(x, float) else str(x) for key, x in self.sampler.items()
        }
        return self._fill(Report(facts))

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()
