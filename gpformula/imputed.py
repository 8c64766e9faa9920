"""A fit to several imputed tables."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from gpformula.columns import Imputations
from gpformula.errors import DataError
from gpformula.families import Family
from gpformula.model import fit
from gpformula.results.fit import Fit


def fit_imputed(
    formula: str | Sequence[str],
    tables: Iterable[Any],
    family: str | Family = "gaussian",
    **arguments: Any,
) -> Fit:
    """Fit one model to each of several completed tables, and pool the draws.

    The tables share one basis and one set of priors, and convergence is judged within each.

    Parameters
    ----------
    formula, family
        As in `Model`.
    tables : list of tables
        The same rows, with the missing values filled in by different random draws.
    **arguments
        Any other argument of `fit`. `chains` and `draws` are those of each table.

    Returns
    -------
    Fit
        With the chains of all tables, table after table.

    Examples
    --------
    >>> tables = [df.assign(z=df.z.mask(df.index < 9, rng.normal(size=200))) for _ in range(3)]
    >>> gpf.fit_imputed("y ~ z + g", tables, seed=1, progress=False).draws().shape
    (12000, 4)
    """
    one_table = isinstance(tables, str | Mapping) or hasattr(tables, "columns")
    if one_table or not isinstance(tables, Iterable) or len(tables := tuple(tables)) < 2:
        raise DataError(
            "fit_imputed() takes a list of at least two completed tables. For one, use fit(). "
            'To split a long one, write [table for _, table in long.groupby("imputation")].'
        )
    return fit(formula, Imputations(tuple(tables)), family, **arguments)
