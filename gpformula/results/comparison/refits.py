"""K-fold cross-validation, by refitting one design to parts of its rows."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import logsumexp

from gpformula.arrays import Array
from gpformula.columns import MemorySource, Rows, describe_rows
from gpformula.design import Design
from gpformula.design.fields.forms import fields_of, on_rows
from gpformula.errors import Error, SamplingError
from gpformula.gaussian.training import Training
from gpformula.pilot.pilot import run_pilot
from gpformula.progress import progress_bar
from gpformula.results.checks.diagnostics import Diagnostics
from gpformula.results.comparison.densities import given_weights, integrated
from gpformula.results.comparison.folds import assign_folds
from gpformula.results.comparison.observed import Observed, rows_to_score
from gpformula.results.comparison.scores import CrossValidation
from gpformula.results.fitted import Fitted
from gpformula.samplers.choice import draw_posterior
from gpformula.samplers.engines import choose_engine
from gpformula.samplers.settings import Settings
from gpformula.sizing.fields import first_pilot
from gpformula.threads import single_threaded_blas, taking_turns

#: The held-out rows' log predictive densities, and the sampler's problems.
Scored = tuple[Array, list[str]]

# A row dominates if it alone lowers the mean log density by this much.
_FAR_LOSS = 2.0


def _score_fold(design: Design, rows: Rows, settings: Settings, folds: Array, fold: int) -> Scored:
    """The design is the whole fit's, so it spans the held-out rows and knows their levels."""
    source, held_out = MemorySource(rows.take(folds != fold)), rows.take(folds == fold)
    with single_threaded_blas():
        try:
            design = on_rows(design, source.rows)
            training = Training(design, source, [design.features(held_out)])
            start = first_pilot(design, training) if fields_of(design) else None
            pilot = run_pilot(design, training, start, explore=True)
            posterior = draw_posterior(pilot, replace(settings, seed=settings.seed + 1 + fold))
        except Error as error:
            raise SamplingError(f"The refit without fold {fold + 1} failed. {error}") from error
        refit, pointwise = Fitted(design, source, posterior), np.empty(len(held_out))
        if design.likelihood.collapsible and pilot.marginal.statistics.layout.residual is None:
            pieces = integrated(refit, pilot.marginal, held_out, seen=False)
        else:
            pieces = given_weights(refit, held_out)
        for positions, densities, _ in pieces:
            pointwise[positions] = logsumexp(densities, axis=1) - np.log(densities.shape[1])
        with taking_turns():
            return pointwise, Diagnostics(refit).problems


def _run(
    score: Callable[[int], Scored], count: int, executor: Executor | None, progress: bool
) -> list[Scored]:
    futures = [] if executor is None else [executor.submit(score, fold) for fold in range(count)]
    found = []
    try:
        with progress_bar(count, "Refitting", progress) as advance:
            for fold in range(count):
                found.append(futures[fold].result() if futures else score(fold))
                if advance:
                    advance(1)
    finally:
        for future in futures[len(found) :]:
            future.cancel()
    return found


def _trouble(scored: Sequence[Scored]) -> Iterator[str]:
    if troubled := [(fold, problems) for fold, (_, problems) in enumerate(scored) if problems]:
        fold, problems = troubled[0]
        yield (
            f"The sampler had trouble in {len(troubled)} of {len(scored)} folds, which use the "
            f"fit's own settings. In fold {fold + 1}: {' '.join(problems)}"
        )


def _dominant_rows(pointwise: Array, rows: Rows) -> Iterator[str]:
    loss = np.median(pointwise) - pointwise
    if (far := loss > _FAR_LOSS * len(loss)).any():
        yield (
            f"The elpd is dominated by {describe_rows(rows.index, far)}, which the refits found "
            "next to impossible; see .pointwise. Look for outliers, or for a sigma that collapses "
            "where data are few, and do not rank models by this score."
        )


def kfold(fitted: Fitted, k: int, group: str | None, executor: Executor | None) -> CrossValidation:
    """The numbers do not depend on the executor: each fold has its own seed."""
    rows, settings = rows_to_score(fitted, "kfold"), fitted.posterior.settings
    if executor is not None and not isinstance(executor, Executor):
        raise Error(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    folds = assign_folds(rows, k, group)
    count = int(folds.max()) + 1
    choose_engine(settings.backend).check()
    quiet = replace(settings, progress=False, cores=settings.cores if executor is None else 1)
    score = partial(_score_fold, fitted.design, rows, quiet, folds)
    scored, pointwise = _run(score, count, executor, settings.progress), np.empty(len(rows))
    for fold, (densities, _) in enumerate(scored):
        pointwise[folds == fold] = densities
    doubts = [*_trouble(scored), *_dominant_rows(pointwise, rows)]
    method = f"{count}-fold" + ("" if group is None else f", by {group}")
    return CrossValidation(
        method, Observed.of(fitted.design, rows), pointwise, folds=folds, doubts=doubts
    )
