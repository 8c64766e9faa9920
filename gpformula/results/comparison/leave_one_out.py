"""Leave-one-out cross-validation by Pareto-smoothed importance sampling."""

import numpy as np
from scipy.special import logsumexp

from gpformula.arrays import Array
from gpformula.columns import describe_rows
from gpformula.gaussian.training import Training
from gpformula.results.comparison.densities import given_weights, integrated
from gpformula.results.comparison.observed import Observed, rows_to_score
from gpformula.results.comparison.scores import CrossValidation
from gpformula.results.fitted import Fitted
from gpformula.results.tables.parameters import summary_table
from gpformula.samplers.diagnostics.psis import pareto_k_threshold, smooth
from gpformula.threads import single_threaded_blas, taking_turns

_MANY_ROWS = 10_000
#: The default number of draws in all chains, at which Pareto k has its highest threshold.
_AMPLE_DRAWS = 4000
_EVEN = np.log(2)
_LEAST_LOG_DENSITY = -1e100


def _effective_draws(fitted: Fitted) -> float:
    """The parameters' mean effective sample size, which sets how long a tail is smoothed."""
    with taking_turns():
        sizes = summary_table(fitted, 0.95)["ess_bulk"].dropna()
        return float(sizes.mean()) if len(sizes) else fitted.posterior.count


def _leave_out(densities: Array, effective: float, skip_even: bool) -> tuple[Array, Array]:
    """From rows × draws, each row's elpd and Pareto k.

    Weights that are all below twice their mean need no smoothing. Fitting their tails anyway is
    slow, and among many rows or few draws it raises false alarms.
    """
    densities, count = np.maximum(densities, _LEAST_LOG_DENSITY), densities.shape[1]
    weights = -densities - logsumexp(-densities, axis=1, keepdims=True)
    k = np.zeros(len(weights))
    uneven = weights.max(axis=1) + np.log(count) > (_EVEN if skip_even else -np.inf)
    if uneven.any():
        weights[uneven], k[uneven] = smooth(-densities[uneven], min(effective / count, 1.0))
    return logsumexp(weights + densities, axis=1), k


def _more_draws(k: float, chains: int) -> str:
    """A further cure, where k is too high only for so few draws."""
    if k > pareto_k_threshold(_AMPLE_DRAWS):
        return ""
    return f", or fit again with draws={-(-_AMPLE_DRAWS // chains)}"


@single_threaded_blas()
def loo(fitted: Fitted) -> CrossValidation:
    """With the weights integrated out where the likelihood allows, which keeps Pareto k small."""
    if fitted.by_table:
        return CrossValidation.averaged([loo(each) for each in fitted.by_table])
    rows, design = rows_to_score(fitted, "loo"), fitted.design
    method, training = "leave-one-out, by PSIS", Training(design, fitted.source)
    if collapsed := training.exact:
        marginal = training.marginal(training.compressed(design), None)
        pieces = integrated(fitted, marginal, rows, seen=True)
        method += " over the hyperparameters"
    else:
        pieces = given_weights(fitted, rows)
    effective, skip_even = _effective_draws(fitted), collapsed or len(rows) > _MANY_ROWS
    pointwise, pareto_k = np.empty(len(rows)), np.empty(len(rows))
    # With no hyperparameter to sample, one evaluation stands for any number of draws.
    exact = collapsed and not design.space.dimension
    for positions, densities, lost in pieces:
        pointwise[positions], k = _leave_out(densities, effective, skip_even)
        pareto_k[positions] = np.where(lost, np.inf, k)
        most_k = pareto_k_threshold(_AMPLE_DRAWS if exact else densities.shape[1])
    doubts = []
    if (high := pareto_k > most_k).any():
        # Integrating the weights out uses only some of the draws, however many there are.
        more = "" if collapsed else _more_draws(pareto_k.max(), fitted.posterior.settings.chains)
        doubts.append(
            f"loo() is unreliable: Pareto k is above {most_k:.2g} in "
            f"{describe_rows(rows.index, high)}, and reaches {pareto_k.max():.2f}. The fit "
            "depends too much on those rows to tell what it would be without them. Use fit.kfold()"
            f"{more}."
        )
    return CrossValidation(
        method,
        Observed.of(fitted, rows),
        pointwise,
        pareto_k=pareto_k,
        most_k=most_k,
        doubts=doubts,
    )
