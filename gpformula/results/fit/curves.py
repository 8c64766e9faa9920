"""The methods of `Fit` that give `Effects`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from gpformula.results import effects
from gpformula.results.fit.base import Base

if TYPE_CHECKING:
    pass


class Curves(Base):
    def conditional_effects(
        self,
        x: str | None = None,
        by: str | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        kind: str = "mean",
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
    ) -> effects.Effects:
        """Predict along one or two columns, with the others held fixed.

        Parameters
        ----------
        x : str, optional
            A column, or two as "age:sex"; two numeric ones give a surface. By default, every
            effect in the model.
        by : str, optional
            A column that gives one curve per level.
        conditions : dict, optional
            Values for other columns, which otherwise stand at their mean or reference level.
            Varying terms are left out unless their group is asked for, here or in `x` or `by`.
        kind, exclude, prob
            As in `predict`.

        Returns
        -------
        Effects

        Examples
        --------
        >>> effects = fit.conditional_effects("g", conditions={"x": 1.6, "z": 0})
        >>> effects.data[["g", "estimate"]].round()
           g  estimate
        0  a       1.0
        1  b       2.0
        """
        return effects.conditional_effects(self._fitted, x, by, conditions, kind, exclude, prob)

    def components(
        self, intercept: bool = False, *, center: bool = False, prob: float = 0.95
    ) -> effects.Effects:
        """Each term alone, on the link scale.

        Parameters
        ----------
        intercept : bool
            Add the intercept to each term, since a GP's level is not identified apart from it.
        center : bool
            Show shapes alone: each term less its mean over the training rows.
        prob : float
            The mass of the central interval.

        Returns
        -------
        Effects

        Examples
        --------
        >>> sorted(set(fit.components(center=True).data["effect"]))
        ['g', 'gp(x)', 'z']
        """
        return effects.components(self._fitted, intercept, center, prob)

    def slopes(
        self,
        x: str,
        by: str | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        kind: str = "mean",
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
    ) -> effects.Effects:
        """The derivative of `conditional_effects` in `x`: per unit of `x`, or per day.

        Parameters
        ----------
        x : str
            A numeric or date column.
        by : str, optional
            A column that gives one curve per level.
        conditions, kind, exclude, prob
            As in `conditional_effects`.

        Returns
        -------
        Effects

        Examples
        --------
        >>> fit.slopes("x", conditions={"x": [3.1]}).data["estimate"].round().tolist()
        [-1.0]
        """
        return effects.slopes(self._fitted, x, by, conditions, kind, exclude, prob)

    def contrasts(
        self,
        g: str,
        along: str | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        kind: str = "mean",
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
    ) -> effects.Effects:
        """Differences between the levels of a column, draw by draw.

        Parameters
        ----------
        g : str
            A factor, or a number whose values to compare are in `conditions`.
        along : str, optional
            A column along which to follow the differences.
        conditions, kind, exclude, prob
            As in `conditional_effects`.

        Returns
        -------
        Effects

        Examples
        --------
        >>> fit.contrasts("g").data[["contrast", "estimate"]].round()
          contrast  estimate
        0    b - a       1.0
        """
        return effects.contrasts(self._fitted, g, along, conditions, kind, exclude, prob)

    def average_effects(
        self,
        x: str | Iterable[str] | None = None,
        by: str | Iterable[str] | None = None,
        *,
        new: Any = None,
        kind: str = "mean",
        prob: float = 0.95,
    ) -> effects.Effects:
        """Slopes of numbers and contrasts of factors, averaged over the rows, draw by draw.

        Each row keeps its own values of the other columns, and its own groups.

        Parameters
        ----------
        x : str or list of str, optional
            By default every predictor but exposures and groupings. A factor, or a column of 0 and
            1, is set to each level in every row, and compared with its reference level.
        by : str or list of str, optional
            Average within each value of these columns, which need not be in the model.
        new : table, optional
            The rows to average over; by default those used in fitting, with their `weights()`.
        kind : str
            "mean", "linear" or a parameter of the family, as in `predict`.
        prob : float
            The mass of the central interval.

        Returns
        -------
        Effects
            In its `data`, `effect` is the column, and `contrast` is "slope" or such as "b - a".

        Examples
        --------
        >>> fit.average_effects("g").data[["effect", "contrast", "estimate"]].round()
          effect contrast  estimate
        0      g    b - a       1.0
        """
        return effects.average_effects(self._fitted, self._table, x, by, new, kind, prob)
