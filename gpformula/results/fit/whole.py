"""The public face of a fitted model."""

import os
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import pandas as pd

from gpformula.results import comparison, storage
from gpformula.results.fit.checks import Checks
from gpformula.results.fit.curves import Curves
from gpformula.results.fit.parameters import Parameters
from gpformula.results.fit.predictions import Predictions
from gpformula.results.fit.scores import Scores
from gpformula.results.fitted import Fitted
from gpformula.results.report import Report, model_facts
from gpformula.results.storage import export
from gpformula.results.table_in_use import TableInUse
from gpformula.results.updating import updated_arguments

if TYPE_CHECKING:
    from gpformula.model import Model


class Fit(Parameters, Predictions, Curves, Checks, Scores):
    """A fitted model, from `fit`, `Model.sample` or `load`. All it gives is in the data's units.

    Attributes
    ----------
    model : Model
        The model that produced the draws, with its basis as finally sized. Draws from the prior
        use no Stan program, and a basis of their own: see `diagnostics().approximation`.

    Examples
    --------
    The examples of every function and method go on from this one.

    >>> import numpy as np, pandas as pd, gpformula as gpf
    >>> rng = np.random.default_rng(1)
    >>> df = pd.DataFrame({"x": np.linspace(0, 6.3, 200), "z": rng.normal(size=200)})
    >>> df["g"] = ["a", "b"] * 100
    >>> df["y"] = np.sin(df.x) + df.z / 2 + (df.g == "b") + rng.normal(0, 0.3, 200)
    >>> fit = gpf.fit("y ~ gp(x) + z + g", df, seed=1, progress=False)
    """

    def __init__(self, model: "Model", fitted: Fitted) -> None:
        self.model = model
        self._fitted = fitted

    @property
    def _table(self) -> TableInUse:
        return self.model._table

    @property
    def method(self) -> str:
        """What ran: "alternating", "nuts", "laplace", or "exact" where no sampler was needed."""
        return self._fitted.posterior.method

    def update(
        self, formula: str | Sequence[str] | None = None, data: Any = None, **changes: Any
    ) -> "Fit":
        """Fit again with some things changed, and all others kept.

        Parameters
        ----------
        formula : str or list of str, optional
            A dot stands for what was there, as in ". ~ . + gp(z) - x" or "sigma ~ . + x".
        data : table, optional
            By default the same table. A loaded fit holds only the columns that it used.
        **changes
            Any other argument of `fit`. `priors` and `data2` are added to the earlier ones, and
            a prior of None goes back to its default. A new `family` brings its own link.

        Returns
        -------
        Fit

        Examples
        --------
        >>> fit.update(". ~ . - gp(x) - g").summary().index.tolist()
        ['Intercept', 'z', 'sigma']
        """
        model, sampling = updated_arguments(self._fitted, self._table, formula, data, changes)
        return type(self.model)(**model).sample(**sampling)

    def backtest(
        self, time: str, horizon: Any, *, origins: Any = 5, prob: float = 0.95
    ) -> comparison.Backtest:
        """Refit on the past alone, priors and bases included, and score the forecasts.

        Parameters
        ----------
        time : str
            A column of numbers or dates, which need not be in the model.
        horizon : float or timedelta
            How far ahead to forecast: in the units of `time`, or in days.
        origins : int or list
            The last time that each refit sees, or a number of such times. Those are a horizon
            apart, back from the end; or closer, so that the first has half the last one's past.
        prob : float
            The mass of the prediction intervals.

        Returns
        -------
        Backtest

        Examples
        --------
        >>> fit.update(". ~ z + g").backtest("x", 1, origins=[3, 5]).summary(None)["rows"].tolist()
        [62]
        """

        def refit(data: pd.DataFrame) -> Fitted:
            return self.update(data=data, progress=False)._fitted

        return comparison.backtest(self._fitted, self._table, refit, time, horizon, origins, prob)

    def to_arviz(self) -> Any:
        """The fit in the installed ArviZ's container.

        Returns
        -------
        arviz.InferenceData, or from ArviZ 1.0 xarray.DataTree

        Examples
        --------
        >>> fit.to_arviz().posterior["sigma"].shape
        (4, 1000)
        """
        return export.to_arviz(self._fitted)

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one file, which `load` opens without the original data.

        Parameters
        ----------
        path : path
            The file, which holds the training rows of the columns that the model uses.

        Examples
        --------
        >>> fit.save("curve.gpf")
        """
        storage.save(self._fitted, path)

    def _report(self) -> Report:
        fitted, posterior = self._fitted, self._fitted.posterior
        settings = posterior.settings
        drawn = f"{posterior.count:,} independent draws"
        if posterior.importance:
            drawn = (
                f"{posterior.count:,} draws, Pareto k {posterior.importance.pareto_k:.2f}, "
                f"importance ESS {posterior.importance.ess:.0f}"
            )
        elif posterior.markov:
            drawn = (
                f"{settings.chains} x {settings.draws:,} draws, after {posterior.warmup:,} warm-up"
            )
        method = f"{posterior.method} ({posterior.strategy}); {drawn}; seed {settings.seed}"
        report = Report(model_facts(fitted.design, fitted.source) | {"Method": method})
        report.table("Parameters, with 95% intervals", self.summary())
        return self.diagnostics()._fill(report)

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def compare(fits: Mapping[str, Fit | comparison.CrossValidation]) -> pd.DataFrame:
    """Rank models of the same rows and response by their expected log predictive density.

    Parameters
    ----------
    fits : dict
        From a name to a `Fit`, which is scored by `loo`, or to a result of `loo`, `kfold` or
        `backtest`.

    Returns
    -------
    pandas.DataFrame
        Best first: `elpd`, `se`, and the difference from the best, `elpd_diff` and `se_diff`.
        `warnings` counts the reasons to doubt a model's score, each of which is also issued.

    Examples
    --------
    >>> line = fit.update(". ~ . - gp(x) + x", method="laplace")
    >>> gpf.compare({"line": line, "curve": fit}).index.tolist()
    ['curve', 'line']
    """
    return comparison.compare(fits, lambda each: each.loo() if isinstance(each, Fit) else each)
