"""K-fold cross-validation, by refitting one design to parts of its rows."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Executor
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from gpformula.arguments import flag
from gpformula.arrays import Array
from gpformula.columns import MemorySource, Rows, describe_rows, tables_of
from gpformula.design import Design
from gpformula.design.fields.forms import fields_of, on_rows
from gpformula.errors import Error, SamplingError
from gpformula.fitting import draw_posterior
from gpformula.gaussian.training import Training
from gpformula.pilot.pilot import run_pilot
from gpformula.progress import progress_bar
from gpformula.results.checks.diagnostics import Diagnostics
from gpformula.results.comparison.densities import given_weights, integrated
from gpformula.results.comparison.folds import assign_folds, check_whole, codes_of
from gpformula.results.comparison.joint import joint_densities
from gpformula.results.comparison.observed import Observed, rows_to_score
from gpformula.results.comparison.scores import CrossValidation
from gpformula.results.fitted import Fitted
from gpformula.results.table_in_use import TableInUse
from gpformula.samplers.nuts.engines import choose_engine
from gpformula.samplers.settings import Settings
from gpformula.sizing.fields import first_pilot
from gpformula.threads import single_threaded_blas, taking_turns

#: An estimate of a joint density from so few effective draws has an error near a half.
_FEWEST_DRAWS = 5

# A row dominates if it alone lowers the mean log density by this much.
_FAR_LOSS = 2.0


class Scored(NamedTuple):
    """The held-out rows or groups, their log predictive densities, and the sampler's problems.

    `rough` counts the groups whose density rests on few draws.
    """

    places: Array
    densities: Array
    problems: list[str]
    rough: int = 0


def _score_fold(
    design: Design, rows: Rows, settings: Settings, folds: Array, groups: Array | None, fold: int
) -> Scored:
    """The design is the whole fit's, so it spans the held-out rows and knows their levels.

    With `groups`, each is scored whole.
    """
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
        with taking_turns():
            problems = Diagnostics(refit).problems
        if groups is not None:
            found = joint_densities(refit, held_out, groups[folds == fold])
            places, densities, draws = map(np.array, zip(*found, strict=True))
            return Scored(places, densities, problems, int(sum(~(draws >= _FEWEST_DRAWS))))
        if training.exact and pilot.marginal.solver.independent:
            pieces = integrated(refit, pilot.marginal, held_out, seen=False)
        else:
            pieces = given_weights(refit, held_out)
        for positions, densities, _ in pieces:
            pointwise[positions] = logsumexp(densities, axis=1) - np.log(densities.shape[1])
        return Scored(np.flatnonzero(folds == fold), pointwise, problems)


def _over_tables(scores: Sequence[Callable[[int], Scored]], fold: int) -> Scored:
    """The mean over the imputed tables, if there are several."""
    places, densities, problems, rough = zip(*(score(fold) for score in scores), strict=True)
    return Scored(places[0], np.mean(densities, axis=0), max(problems, key=len), max(rough))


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
    if troubled := [(fold, each.problems) for fold, each in enumerate(scored) if each.problems]:
        fold, problems = troubled[0]
        yield (
            f"The sampler had trouble in {len(troubled)} of {len(scored)} folds, which use the "
            f"fit's own settings. In fold {fold + 1}: {' '.join(problems)}"
        )
    if rough := sum(each.rough for each in scored):
        yield (
            f"The joint density of {rough:,} of the groups rests on under {_FEWEST_DRAWS} "
            "effective draws, and is likely too low: their rows say much that the refits did not "
            "know. Use smaller groups, or joint=False."
        )


def _dominant_rows(pointwise: Array, index: pd.Index) -> Iterator[str]:
    loss = np.median(pointwise) - pointwise
    if (far := loss > _FAR_LOSS * len(loss)).any():
        yield (
            f"The elpd is dominated by {describe_rows(index, far)}, which the refits found "
            "next to impossible; see .pointwise. Look for outliers, or for a sigma that collapses "
            "where data are few, and do not rank models by this score."
        )


def kfold(
    fitted: Fitted,
    table: TableInUse,
    k: int,
    group: Any,
    executor: Executor | None,
    own_folds: Any,
    joint: bool,
) -> CrossValidation:
    """The numbers do not depend on the executor: each fold has its own seed."""
    rows, settings = rows_to_score(fitted, "kfold"), fitted.posterior.asked
    if executor is not None and not isinstance(executor, Executor):
        raise Error(
            f"executor must be a concurrent.futures.Executor, not a {type(executor).__name__}. "
            "For a Dask client, pass client.get_executor()."
        )
    values, by = table.at(fitted, rows), {"folds": own_folds, "group": group}
    labels = {name: values.of(name, each) for name, each in by.items() if each is not None}
    codes = {name: codes_of(name, each, rows.index) for name, each in labels.items()}
    folds = codes["folds"] if "folds" in codes else assign_folds(rows, k, codes.get("group"))
    if len(codes) == 2:
        check_whole(folds, codes["group"], rows.index)
    if flag("joint", joint) and not codes:
        raise Error("joint=True scores whole groups. Give group=, or folds= to score whole folds.")
    groups = codes.get("group", folds) if joint else None
    count = int(folds.max()) + 1
    choose_engine(settings.backend).check()
    quiet = replace(settings, progress=False, cores=settings.cores if executor is None else 1)
    every = (each.rows for each in tables_of(fitted.source))
    scores = [partial(_score_fold, fitted.design, own, quiet, folds, groups) for own in every]
    score = partial(_over_tables, scores)
    scored, method = _run(score, count, executor, settings.progress), f"{count}-fold"
    for name in labels:
        method += f", by {by[name]}" if isinstance(by[name], str) else f", by the given {name}"
    names = None if groups is None else list(labels.values())[-1].unique()
    pointwise = np.empty(len(rows if names is None else names))
    for each in scored:
        pointwise[each.places] = each.densities
    doubts = list(_trouble(scored))
    if groups is None:
        doubts += _dominant_rows(pointwise, rows.index)
    return CrossValidation(
        method + "; scored jointly" * joint,
        Observed.of(fitted, rows),
        pointwise,
        folds=folds if groups is None else np.array([folds, groups]),
        doubts=doubts,
        groups=names,
    )
