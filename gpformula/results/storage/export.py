"""A fit in ArviZ's container: an InferenceData before 1.0, and a DataTree from then on."""

import re
import warnings
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from importlib.metadata import PackageNotFoundError, version
from types import ModuleType
from typing import Any

import numpy as np
import pandas as pd

from gpformula.arrays import Array
from gpformula.errors import Error, warn
from gpformula.results.fitted import Fitted
from gpformula.results.prediction.predict import log_likelihood
from gpformula.results.tables.parameters import group_draws
from gpformula.threads import single_threaded_blas

MOST_LOG_LIKELIHOODS = 50_000_000
_DRAWS = ("chain", "draw")

#: The variables, each as its dimensions and values, and the coordinates.
Group = tuple[dict[str, tuple[tuple[str, ...], Array]], dict[str, Any]]


def import_arviz() -> ModuleType:
    """Only `to_arviz` needs it. Its import writes to a cache and loads its plotting packages."""
    try:
        with _without_announcement():
            import arviz
    except Exception as error:
        raise Error(
            f"to_arviz() needs ArviZ, and importing it failed with {type(error).__name__}: "
            f"{error}. {_cure(error)} The fit is unharmed: draws(), summary() and loo() need no "
            "ArviZ."
        ) from error
    return arviz  # type: ignore[no-any-return]


@contextmanager
def _without_announcement() -> Iterator[None]:
    """ArviZ 0.23 announces 1.0 on import.

    `catch_warnings` is not safe among threads, so this adds and removes one filter of its own.
    """
    entry = ("ignore", re.compile(r"\s*ArviZ is undergoing"), FutureWarning, None, 0)
    filters: Any = warnings.filters
    filters.insert(0, entry)
    try:
        yield
    finally:
        with suppress(ValueError):
            filters.remove(entry)


def _cure(error: Exception) -> str:
    if isinstance(error, OSError):
        return (
            "ArviZ writes to the user's cache folder when it is imported. Make that folder "
            "writable, or on Linux set XDG_CACHE_HOME to one that is."
        )
    if isinstance(error, ModuleNotFoundError) and error.name == "arviz":
        return "Install it with: pip install arviz."
    found = []
    for package in ("arviz", "arviz-plots", "matplotlib"):
        with suppress(PackageNotFoundError):
            found.append(f"{package} {version(package)}")
    return (
        f"Its packages may not suit each other (here {', '.join(found)}). Upgrade them together; "
        'beside arviz-plots 0.8, which Bambi installs on Python 3.11, install "matplotlib<3.11".'
    )


def _free_name(text: str, *taken: Container[str]) -> str:
    """To netCDF and to a DataTree a slash separates groups, so a division sign stands for it."""
    name = text.replace("/", "÷")
    while name in (*_DRAWS, "sample") or any(name in names for names in taken):
        name += "_"
    return name


def _parameters(fitted: Fitted) -> Group:
    by_chain = fitted.posterior.by_chain
    variables: dict[str, tuple[tuple[str, ...], Array]] = {}
    for label, draws in fitted.reported.items():
        variables[_free_name(label, variables)] = _DRAWS, by_chain(draws).copy()
    coordinates: dict[str, list[str]] = {}
    for term, (grouping, draws) in group_draws(fitted).items():
        others = [name for name, levels in coordinates.items() if levels != grouping.names]
        dimension = _free_name(grouping.text, variables, others)
        coordinates[dimension] = grouping.names
        variables[_free_name(term, variables, coordinates)] = (*_DRAWS, dimension), by_chain(draws)
    return variables, coordinates


def _row_labels(index: pd.Index) -> Array:
    """The index, if it tells the rows apart and netCDF can hold it; otherwise the positions."""
    if index.is_unique and not isinstance(index, pd.MultiIndex) and not index.hasnans:
        if isinstance(index.dtype, np.dtype) and index.dtype.kind in "iufM":
            return index.to_numpy(copy=True)
        if index.inferred_type == "string":
            return index.to_numpy(dtype=object, copy=True)
    return np.arange(len(index))


def _by_row(fitted: Fitted) -> dict[str, Group]:
    if not fitted.source.in_memory:
        warn(
            "to_arviz() leaves out the log likelihood and the observed data: this model was "
            "fitted to a Dask DataFrame, whose rows it does not hold."
        )
        return {}
    rows, posterior = fitted.source.rows, fitted.posterior
    coordinates = {"row": _row_labels(rows.index)}
    observed: dict[str, tuple[tuple[str, ...], Array]] = {}
    for role, part in fitted.design.outcome.parts.items():
        values = part.evaluate(rows)
        whole = role == "y" and fitted.design.likelihood.kind in ("count", "class")
        name = _free_name(part.text, observed, coordinates)
        observed[name] = ("row",), values.astype(int if whole else float)
    groups: dict[str, Group] = {"observed_data": (observed, coordinates)}
    if posterior.settings.prior_only:
        return groups
    if posterior.count * len(rows) > MOST_LOG_LIKELIHOODS:
        warn(
            f"to_arviz() leaves out the log likelihood: {posterior.count:,} draws of {len(rows):,} "
            f"rows would take {8e-9 * posterior.count * len(rows):.1f} GB. fit.loo() does not "
            "need it, and fit.log_likelihood(new) gives it for the rows that you choose."
        )
        return groups
    draws = posterior.by_chain(log_likelihood(fitted, None))
    groups["log_likelihood"] = {next(iter(observed)): ((*_DRAWS, "row"), draws)}, coordinates
    return groups


@single_threaded_blas()
def to_arviz(fitted: Fitted) -> Any:
    """The draws, the sampler's record, the log likelihood and the response, in the data's units."""
    arviz = import_arviz()
    import xarray

    posterior, settings = fitted.posterior, fitted.posterior.settings
    groups = {"prior" if settings.prior_only else "posterior": _parameters(fitted)}
    if posterior.stats:
        shape = settings.chains, settings.draws
        stats = posterior.stats.items()
        groups["sample_stats"] = {name: (_DRAWS, x.reshape(shape).copy()) for name, x in stats}, {}
    groups |= _by_row(fitted)

    numbering = {"chain": np.arange(settings.chains), "draw": np.arange(settings.draws)}
    about = {
        "inference_library": "gpformula",
        "inference_library_version": version("gpformula"),
        "formula": "; ".join(fitted.design.formula),
        "method": posterior.method,
    }
    datasets = {
        name: xarray.Dataset(
            variables, coordinates | ({} if name == "observed_data" else numbering), about
        )
        for name, (variables, coordinates) in groups.items()
    }
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(**datasets)
    return xarray.DataTree.from_dict(datasets)
