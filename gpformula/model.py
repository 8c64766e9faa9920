"""The whole way from a formula to a fit."""

import copy
import inspect
import os
from collections.abc import Mapping, Sequence
from functools import cached_property, partial
from typing import Any, Self

import pandas as pd

from gpformula.arguments import flag
from gpformula.arrays import keep_freed_memory
from gpformula.columns import first_table, tables_of
from gpformula.columns.tables import other_columns
from gpformula.compiler import Program
from gpformula.design import build_design
from gpformula.errors import Error, suggestion, warn
from gpformula.families import Family
from gpformula.fitting import fit_basis
from gpformula.formula import parse
from gpformula.formula.dot import expand_dots
from gpformula.gaussian.limits import check_size
from gpformula.pooling import fit_tables, for_all_tables
from gpformula.progress import progress_bar
from gpformula.results import storage
from gpformula.results.fit import Fit
from gpformula.results.fitted import Fitted
from gpformula.results.report import Report, model_facts
from gpformula.results.table_in_use import TableInUse
from gpformula.samplers.choice import check_method, draw_prior
from gpformula.samplers.nuts.engines import choose_engine
from gpformula.samplers.nuts.sampler import choose_program
from gpformula.samplers.settings import Settings, fresh_seed
from gpformula.sizing.basis import Basis, BasisCheck, resume_basis, settle_basis
from gpformula.sizing.budget import size_for_prior
from gpformula.threads import single_threaded_blas, taking_turns

# What brms, CmdStanPy and Bambi call our arguments.
_OTHER_SPELLINGS = {
    "iter": "draws",
    "iter_sampling": "draws",
    "iter_warmup": "warmup",
    "tune": "warmup",
    "adapt_delta": "target_accept",
    "control": "target_accept",
    "random_seed": "seed",
    "sample_prior": "prior_only",
}


class Model:
    """A formula bound to data, with its priors. Making one runs no sampler.

    Parameters
    ----------
    formula : str or list of str
        Later entries of a list model other parameters of the family, as in "sigma ~ gp(x)".
        A dot stands for every column that they do not otherwise name.
    data : table
        A pandas, Polars or Dask DataFrame, an Arrow table, a dict of columns, or the path of a
        CSV, TSV, Excel or Parquet file. It is not changed.
    family : str or Family
        The distribution of the response.
    link : str, optional
        By default the family's own.
    priors : dict, optional
        From a label or a class to a Stan distribution or `constant(v)`, in the data's units.
    data2 : dict, optional
        The covariance matrices that `gr(g, cov=...)` names, as labelled DataFrames.
    missing : {"drop", "raise"}
        What to do with rows that lack a value the model uses.
    nl : bool
        Whether the first right side is arithmetic on columns and on parameters that the later
        formulas name, as in ["y ~ a * exp(-k * t)", "a ~ 1", "log(k) ~ 1 + (1 | id)"].

    Examples
    --------
    >>> model = gpf.Model("y ~ gp(x)", df, priors={"sigma": "normal(0, 1)"})
    >>> model.priors.loc["sigma"].tolist()
    ['normal(0, 1)', 'user']
    """

    # The checks of a basis that is final, as a loaded fit's is.
    _settled: tuple[BasisCheck, ...] = ()
    _table = TableInUse()
    _known_basis: Basis | None = None

    def __init__(
        self,
        formula: str | Sequence[str],
        data: Any,
        family: str | Family = "gaussian",
        *,
        link: str | None = None,
        priors: Mapping[str, str] | None = None,
        data2: Mapping[str, Any] | None = None,
        missing: str = "drop",
        nl: bool = False,
    ) -> None:
        with single_threaded_blas(), taking_turns():
            formula = expand_dots(formula, partial(other_columns, first_table(data)), bool(nl))
            self._design, self._source = build_design(
                parse(formula, flag("nl", nl)), data, family, link, priors, data2, missing
            )
            self._design = for_all_tables(self._design, self._source)
            check_size(self._design, self._source.n)
        self._table = TableInUse(data)

    @classmethod
    def _of(cls, fitted: Fitted) -> Self:
        model = cls.__new__(cls)
        model._design, model._source, model._settled = fitted.design, fitted.source, fitted.verdicts
        return model

    @property
    def priors(self) -> pd.DataFrame:
        """By label: the `prior`, in the data's units, and its `source`, "default" or "user"."""
        rows = self._design.priors
        return pd.DataFrame(
            {
                "prior": [row.text for row in rows],
                "source": ["user" if row.from_user else "default" for row in rows],
            },
            index=pd.Index([row.label for row in rows], name="label"),
        )

    def _settle(self, progress: bool) -> Basis:
        """Runs the pilot, once. A cached_property would hold up every other model's meanwhile."""
        if self._known_basis is None:
            keep_freed_memory()
            steps = 2 * len(self._design.sized_kernels) + 1
            with single_threaded_blas(), progress_bar(steps, "Pilot", progress) as advance:
                step = partial(advance or (lambda _: None), 1)
                if self._settled:
                    self._known_basis = resume_basis(
                        self._design, self._source, self._settled, step
                    )
                else:
                    self._known_basis = settle_basis(self._design, self._source, step)
                step()
        return self._known_basis

    @property
    def _basis(self) -> Basis:
        return self._settle(progress=False)

    @cached_property
    def _program(self) -> Program:
        with single_threaded_blas():
            return choose_program(self._basis.pilot)

    @property
    def stan_code(self) -> str:
        """The Stan program, in internal units. The first use runs the pilot, but no sampler."""
        return self._program.code

    @property
    def stan_data(self) -> dict[str, Any]:
        """The data for `stan_code`."""
        return copy.deepcopy(self._program.data)

    def sample(
        self,
        *,
        chains: int = 4,
        cores: int | None = None,
        draws: int = 1000,
        warmup: int | None = None,
        seed: int | None = None,
        target_accept: float | None = None,
        max_treedepth: int = 10,
        method: str = "auto",
        backend: str = "stanli",
        prior_only: bool = False,
        progress: bool = True,
    ) -> Fit:
        """Draw from the posterior. A fit whose diagnostics are not ok warns once.

        Parameters
        ----------
        chains, draws : int
            The number of chains, and of draws kept from each.
        cores : int, optional
            By default all. It does not change the draws.
        warmup : int, optional
            By default a few hundred iterations at most, since chains start from a pilot fit.
        seed : int, optional
            The same seed gives the same draws.
        target_accept : float, optional
            NUTS's target acceptance rate. If it is left out, a quick run that diverges or mixes
            slowly is repeated with a higher one.
        max_treedepth : int
            NUTS takes at most 2 ** max_treedepth steps per draw.
        method : {"auto", "alternating", "nuts", "laplace"}
            "alternating" and "nuts" are Markov chains; "laplace" is importance sampling
            around the hyperparameters' mode. "auto" takes the fastest for the model's size, and
            goes on to NUTS if its checks fail. Giving `target_accept`, `max_treedepth` or
            `backend` leaves "alternating" out of that choice.
        backend : {"stanli", "cmdstan"}
            The Stan engine: the embedded one, or your own CmdStan.
        prior_only : bool
            Draw from the prior instead.
        progress : bool
            Whether to show a progress bar.

        Returns
        -------
        Fit

        Examples
        --------
        >>> gpf.Model("y ~ z", df).sample(prior_only=True, chains=2, seed=1).draws().shape
        (2000, 3)
        """
        seed = fresh_seed() if seed is None else seed
        settings = Settings(
            chains,
            cores,
            draws,
            warmup,
            seed,
            target_accept,
            max_treedepth,
            method,
            backend,
            bool(prior_only),
            bool(progress),
        )
        check_method(method)
        choose_engine(backend).check()
        with single_threaded_blas():
            if prior_only:
                design = size_for_prior(self._design, self._source.n)
                return Fit(self, Fitted(design, self._source, draw_prior(design, settings)))
            basis = self._settle(settings.progress)
            if tables_of(self._source)[1:]:
                basis, posterior, verdicts = fit_tables(basis, self._design, self._source, settings)
            else:
                basis, posterior, verdicts = fit_basis(basis, settings)
            model = self
            if basis is not self._basis:
                model = copy.copy(self)
                vars(model).pop("_program", None)
                model._known_basis = basis
            fit = Fit(model, Fitted(basis.pilot.design, self._source, posterior, verdicts))
            if problems := fit.diagnostics().problems:
                warn("This fit should not be trusted yet. " + " ".join(problems))
        return fit

    def _report(self) -> Report:
        report = Report(model_facts(self._design, self._source))
        report.table("Priors", self.priors)
        return report

    def __repr__(self) -> str:
        return self._report().text()

    def _repr_html_(self) -> str:
        return self._report().html()


def fit(
    formula: str | Sequence[str],
    data: Any,
    family: str | Family = "gaussian",
    *,
    link: str | None = None,
    priors: Mapping[str, str] | None = None,
    data2: Mapping[str, Any] | None = None,
    missing: str = "drop",
    nl: bool = False,
    **sampling: Any,
) -> Fit:
    """Fit a model: `Model(...).sample(**sampling)`.

    Parameters
    ----------
    formula, data, family, link, priors, data2, missing, nl
        As in `Model`.
    **sampling
        Arguments of `Model.sample`, such as `seed` and `draws`.

    Returns
    -------
    Fit

    Examples
    --------
    >>> gpf.fit("y ~ z + g", df, seed=1, progress=False).summary().index.tolist()
    ['Intercept', 'z', 'g[T.b]', 'sigma']
    """
    known = [*inspect.signature(Model).parameters, *inspect.signature(Model.sample).parameters]
    for name in sampling.keys() - known:
        near = suggestion(_OTHER_SPELLINGS.get(name, name), known)
        raise Error(f"fit() has no argument {name!r}.{near} See Model and Model.sample.")
    model = Model(
        formula, data, family, link=link, priors=priors, data2=data2, missing=missing, nl=nl
    )
    return model.sample(**sampling)


def load(path: str | os.PathLike[str], *, family: Family | None = None) -> Fit:
    """Open a fit written by `Fit.save`. No code in the file is run.

    Parameters
    ----------
    path : path
        The file.
    family : Family, optional
        Needed if the fit used a family of your own, since a file holds no code.

    Returns
    -------
    Fit

    Examples
    --------
    >>> fit.save("curve.gpf")
    >>> gpf.load("curve.gpf").summary().equals(fit.summary())
    True
    """
    fitted = storage.load(path, family)
    return Fit(Model._of(fitted), fitted)
