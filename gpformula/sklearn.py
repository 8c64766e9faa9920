"""scikit-learn estimators whose model is the right-hand side of a formula."""

import inspect
from collections.abc import Mapping, Sequence, Set
from dataclasses import KW_ONLY, dataclass, field
from functools import partial
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy.sparse import issparse

try:
    from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
    from sklearn.utils import check_consistent_length, check_random_state, column_or_1d
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_array, check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        'gpformula.sklearn needs scikit-learn 1.6 or later: pip install "scikit-learn>=1.6".'
    ) from error

from gpformula.arrays import Array
from gpformula.columns import column_names, describe_rows
from gpformula.columns.tables import open_table
from gpformula.errors import DataError, Error, FormulaError, NoiselessError, listing, warn
from gpformula.families import Family
from gpformula.families.choice import resolve_family
from gpformula.formula.dot import with_dots
from gpformula.formula.parser import formula_texts
from gpformula.formula.printing import show_name
from gpformula.model import Model

__all__ = ["FormulaClassifier", "FormulaRegressor"]


def _has_names(X: Any) -> bool:
    if issparse(X):  # one kind is a dict
        return False
    labels = getattr(X, "column_names", getattr(X, "columns", X if isinstance(X, Mapping) else ()))
    return any(isinstance(label, str) for label in labels)


def _by_name(X: Any) -> pd.DataFrame:
    """With every name as text, so that a formula can use each column."""
    if isinstance(X, pd.DataFrame):
        return X.set_axis([str(label) for label in X.columns], axis=1)
    if isinstance(X, Mapping):
        X = {str(label): column for label, column in X.items()}
    return pd.DataFrame({k: x.series for k, x in open_table(X, column_names(X)).cells.items()})


@dataclass(eq=False, repr=False)
class _FormulaEstimator(BaseEstimator):
    formula: str | Sequence[str] = "."
    family: str | Family | None = None
    _: KW_ONLY
    link: str | None = None
    priors: Mapping[str, str] | None = None
    data2: Mapping[str, Any] | None = None
    missing: str = "raise"
    new_levels: str = "sample"
    chains: int = 4
    cores: int | None = None
    draws: int = 1000
    warmup: int | None = None
    seed: int | None = None
    random_state: Any = None
    target_accept: float | None = None
    max_treedepth: int = 10
    method: str = "auto"
    backend: str = "stanli"
    progress: bool = False

    def _table(self, X: Any, reset: bool) -> pd.DataFrame:
        """Columns are found by name if they had names in `fit` too. Others are x0, x1, ..."""
        if _has_names(X):
            X = _by_name(X)
            if reset:
                self.feature_names_in_ = np.array(X.columns, dtype=object)
                self.n_features_in_ = X.shape[1]
            if hasattr(self, "feature_names_in_") or X.columns.str.fullmatch(r"x\d+").all():
                return X
        if isinstance(X, pd.DataFrame):  # which keeps its types
            validate_data(self, X, reset=reset, skip_check_array=True)
        else:
            dropped = reset and self.missing == "drop"
            factors = not reset and self.fit_._fitted.design.schema.factors.keys() & self._names
            array = validate_data(
                self,
                X,
                reset=reset,
                dtype=None if factors else "numeric",
                ensure_all_finite="allow-nan" if dropped else True,
                ensure_min_samples=2 if reset else 1,
            )
            X = pd.DataFrame(array).infer_objects()
        return X.set_axis(self._names, axis=1)

    @property
    def _names(self) -> list[str]:
        numbered = (f"x{at}" for at in range(self.n_features_in_))
        return list(getattr(self, "feature_names_in_", numbered))

    def _target(self, y: Any) -> Array:
        if y is None:
            raise DataError(
                f"{type(self).__name__} requires y to be passed, but the target y is None."
            )
        values = np.asarray(column_or_1d(y, warn=True))
        return np.where(pd.isna(values), np.nan, values) if values.dtype == object else values

    def _fit(self, table: pd.DataFrame, y: Any, name: object, family: str | Family) -> Self:
        check_consistent_length(table, y)
        first, *later = formula_texts(self.formula)
        left, tilde, right = first.partition("~")
        if tilde and "`" not in left and left.strip():
            raise FormulaError(
                f"formula is the right-hand side alone, {right.strip()!r}: the response is fit's y."
            )
        response = name if isinstance(name, str) and name else "y"
        while response in table.columns:
            response += "_"
        every = f"({' + '.join(map(show_name, column_names(table))) or 1})"
        lines = [f"{show_name(response)} ~ {first.strip().removeprefix('~')}", *later]
        model = partial(
            Model,
            [with_dots(line, every) for line in lines],
            table.assign(**{response: y}),
            family,
            link=self.link,
            data2=self.data2,
            missing=self.missing,
        )
        ours = self.get_params(deep=False)
        sampling = {x: ours[x] for x in inspect.signature(Model.sample).parameters if x in ours}
        if self.seed is None:
            sampling["seed"] = int(check_random_state(self.random_state).randint(2**31 - 1))
        try:
            self.fit_ = model(priors=self.priors).sample(**sampling)
        except NoiselessError as error:
            # An estimator is expected to interpolate, as in an emulator or in one small fold.
            warn(f"y has next to no noise, so sigma is fixed at {error.sigma:.1g}.")
            priors = {**(self.priors or {}), "sigma": f"constant({error.sigma:.1g})"}
            self.fit_ = model(priors=priors).sample(**sampling)
        return self

    def _predict(self, table: pd.DataFrame, kind: str | None = None) -> pd.DataFrame:
        seed = self.fit_._fitted.posterior.settings.seed
        found = self.fit_.predict(table, kind=kind, new_levels=self.new_levels, seed=seed)
        if (lacking := found["estimate"].isna().to_numpy()).any():
            raise DataError(
                f"There is no prediction for {describe_rows(found.index, lacking)}, where X holds "
                "NaN or the link leaves the family's range. Impute missing values first."
            )
        return found


class FormulaRegressor(RegressorMixin, _FormulaEstimator):
    """A scikit-learn regressor that predicts the posterior mean of the expected response.

    Parameters
    ----------
    formula : str or list of str
        The right-hand side, such as "gp(x) + (1 | g)", then any formulas such as "sigma ~ x". A
        dot is every column of X. The columns of an array are x0, x1, and so on.
    family : str or Family, optional
        By default "gaussian".
    link, priors, data2, missing
        As in `Model`, but missing values are refused by default.
    new_levels : {"sample", "raise"}
        As in `Fit.predict`. Held-out folds often have new groups, so by default they are drawn.
    chains, cores, draws, warmup, seed, target_accept, max_treedepth, method, backend, progress
        As in `Model.sample`.
    random_state : int or numpy.random.RandomState, optional
        Chooses the seed if there is none.

    Attributes
    ----------
    fit_ : Fit
        The fit, with its summaries, effects and diagnostics.

    Examples
    --------
    >>> from gpformula.sklearn import FormulaRegressor
    >>> model = FormulaRegressor("sin(x) + z + g", seed=1).fit(df[["x", "z", "g"]], df["y"])
    >>> round(model.score(df, df["y"]), 1)
    0.9
    """

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior.

        Parameters
        ----------
        X : DataFrame or array
            The predictors.
        y : array
            The response, paired with the rows of X by position.

        Returns
        -------
        FormulaRegressor
            Itself.
        """
        table, values = self._table(X, reset=True), self._target(y)
        finite = "allow-nan" if self.missing == "drop" else True
        values = check_array(values, ensure_2d=False, ensure_all_finite=finite, input_name="y")
        family = resolve_family(self.family or "gaussian")
        if family._per_class:
            raise Error(f"The {family.name} family predicts classes. Use FormulaClassifier.")
        return self._fit(table, values, getattr(y, "name", None), family)

    def predict(self, X: Any, return_std: bool = False) -> Array | tuple[Array, Array]:
        """Predict the expected response, or under "asym_laplace" the quantile.

        Parameters
        ----------
        X : DataFrame or array
            The rows.
        return_std : bool
            Also return the standard deviation of a new observation, noise included. That of the
            mean alone is `fit_.predict(X)["sd"]`.

        Returns
        -------
        numpy.ndarray, or two with `return_std`
        """
        check_is_fitted(self, "fit_")
        table = self._table(X, reset=False)
        mean = self._predict(table)["estimate"].to_numpy(copy=True)
        if not return_std:
            return mean
        return mean, self._predict(table, "response")["sd"].to_numpy(copy=True)


def _check_order(classes: Array) -> None:
    """For ordinal classes that come with no order but their own."""
    cure = 'Give the classes from the lowest, as in order=["low", "mid", "high"].'
    if classes.dtype.kind not in "biuf":
        raise DataError(
            f"The cumulative family needs the order of {listing(classes.tolist())}. {cure}"
        )
    if classes.dtype.kind in "iu" and len(classes) > 2 and classes[0] == 0:
        warn(
            f"The classes are taken in the order {listing(classes.tolist())}. If scikit-learn made "
            "these codes from labels, as cross_val_predict and the ensembles do, that order is "
            f"alphabetical. {cure}"
        )


@dataclass(eq=False, repr=False)
class FormulaClassifier(ClassifierMixin, _FormulaEstimator):
    """A scikit-learn classifier whose probabilities are posterior means.

    It takes the parameters of `FormulaRegressor`. The `family` is by default "bernoulli" for two
    classes and "categorical" for more.

    Parameters
    ----------
    order : sequence, optional
        All the classes, lowest first, for "cumulative". Without it the order is that of an ordered
        Categorical or of numbers, which is lost where scikit-learn recodes the classes before
        `fit`, as `cross_val_predict` and the ensembles do.

    Attributes
    ----------
    fit_ : Fit
        The fit, with its summaries, effects and diagnostics.
    classes_ : numpy.ndarray
        The classes, sorted, as in the columns of `predict_proba`.

    Examples
    --------
    >>> from gpformula.sklearn import FormulaClassifier
    >>> model = FormulaClassifier("y + z", seed=1).fit(df[["y", "z"]], df["g"])
    >>> model.predict(pd.DataFrame({"y": [-2, 3], "z": 0})).tolist()
    ['a', 'b']
    """

    order: Sequence[Any] | None = field(default=None, kw_only=True)

    def fit(self, X: Any, y: Any) -> Self:
        """Draw from the posterior.

        Parameters
        ----------
        X : DataFrame or array
            The predictors.
        y : array
            The classes, paired with the rows of X by position.

        Returns
        -------
        FormulaClassifier
            Itself.
        """
        table, values = self._table(X, reset=True), self._target(y)
        absent = pd.isna(values)
        if absent.any() and self.missing != "drop":
            raise DataError(
                f"Input y contains NaN, in {describe_rows(pd.RangeIndex(len(values)), absent)}. "
                'Leave out the rows without a class, or pass missing="drop".'
            )
        present = values[~absent]
        if present.dtype == object and pd.api.types.infer_dtype(present) != "string":
            present = pd.Series(present).infer_objects().to_numpy() if absent.any() else present
        check_array(present, ensure_2d=False, dtype=None, input_name="y")
        check_classification_targets(present)
        classes = np.unique(present)
        if len(classes) < 2:
            raise DataError(f"y has only one class, {classes[0]}. A classifier needs two or more.")
        usual = "bernoulli" if len(classes) == 2 else "categorical"
        family = resolve_family(self.family or usual)
        if not family._has_classes:
            raise Error(f"The {family.name} family does not predict classes. Use FormulaRegressor.")
        response = values
        if self.order is not None:
            response = pd.Categorical(values, self._in_order(classes), ordered=True)
        elif getattr(getattr(y, "dtype", None), "ordered", False):
            response = pd.Categorical(y)
        elif family.name == "cumulative":
            _check_order(classes)
        self._fit(table, response, getattr(y, "name", None), family)
        self.classes_ = classes
        return self

    def _in_order(self, classes: Array) -> list[Any]:
        """The classes as `order` ranks them. scikit-learn's codes count in its sorted classes."""
        order, found = list(() if self.order is None else self.order), classes.tolist()
        if isinstance(self.order, str | Set) or len(set(order)) < len(order):
            raise Error(f"order must list each class once, lowest first, not {self.order!r}.")
        if not set(found) <= set(order):
            if classes.dtype.kind not in "iu" or not set(found) <= set(range(len(order))):
                lacking = [each for each in found if each not in order]
                raise DataError(f"order must list every class of y, but lacks {listing(lacking)}.")
            order = [sorted(order).index(each) for each in order]
        return sorted(found, key=order.index)

    def predict_proba(self, X: Any) -> Array:
        """Predict each class's probability.

        Parameters
        ----------
        X : DataFrame or array
            The rows.

        Returns
        -------
        numpy.ndarray
            Rows × `classes_`.
        """
        check_is_fitted(self, "fit_")
        design = self.fit_._fitted.design
        found = self._predict(self._table(X, reset=False))["estimate"].to_numpy()
        known = design.likelihood.classes
        if not design.likelihood.per_class:
            found = np.column_stack([1 - found, found])
        column = design.schema.factors[design.outcome.parts["y"].factors[0]]
        # A class whose rows were all dropped for missing values has no probability.
        places = pd.Index(known).get_indexer([column.label(each) for each in self.classes_])
        return np.where(places >= 0, found.reshape(-1, len(known))[:, places], 0.0)

    def predict(self, X: Any) -> Array:
        """Predict the most probable class.

        Parameters
        ----------
        X : DataFrame or array
            The rows.

        Returns
        -------
        numpy.ndarray
        """
        best = self.predict_proba(X).argmax(axis=1)
        return np.asarray(self.classes_[best])
