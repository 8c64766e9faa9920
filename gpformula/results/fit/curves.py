"""The methods of `Fit` that give `Effects`."""

from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING, Any

from gpformula.results import effects
from gpformula.results.draws import Interval
from gpformula.results.fit.base import Base
from gpformula.results.prediction.estimand import Choices
from gpformula.results.prediction.groups import Groups

if TYPE_CHECKING:
    pass


class Curves(Base):
    def conditional_effects(
        self,
        x: str | None = None,
        by: str | Iterable[str] | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        kind: str | None = None,
        q: float | Iterable[float] | None = None,
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
        groups: Groups = None,
        band: str = "pointwise",
    ) -> effects.Effects:
        """Predict along one or two columns, with the others held fixed.

        Parameters
        ----------
        x : str, optional
            A column, or two as "age:sex"; two numeric ones give a surface. By default, every
            effect in the model.
        by : str or list of str, optional
            A column that gives one curve per level. A second gives a panel per level.
        conditions : dict, optional
            Values for other columns, which otherwise stand at their mean or reference level.
            Varying terms are left out unless their group is asked for, here or in `x` or `by`.
        kind, q, exclude, prob, groups
            As in `predict`. A list of `q` gives a centile chart.
        band : {"pointwise", "simultaneous"}
            Whether `prob` is the chance that one point lies in its interval, or that a whole curve
            or surface lies in its band.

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
        question = self._question(
            conditions, prob, band, kind=kind, q=q, exclude=exclude, groups=groups
        )
        return effects.conditional_effects(question, x, by)

    def survival(
        self,
        new: Any = None,
        times: Any = None,
        *,
        by: str | Iterable[str] | None = None,
        kind: str = "survival",
        prob: float = 0.95,
        groups: Groups = None,
        new_levels: str = "raise",
        band: str = "pointwise",
    ) -> effects.Effects:
        """Curves over time, from a "cox" model or from any family of times.

        Parameters
        ----------
        new : table, optional
            A curve for each row, which needs no time. By default one curve, averaged over the
            training rows.
        times : number or list of numbers, optional
            By default a grid over the follow-up.
        by : str or list of str, optional
            Columns that are set to each of their levels in turn, in every row.
        kind : {"survival", "hazard", "cumulative_hazard", "restricted_mean"}
            The last is the mean time lived up to each time. Without `new`, each is that of the
            averaged survival curve.
        prob, new_levels, band
            As in `predict` and `conditional_effects`.
        groups : "zero" or dict, optional
            Leaves frailties out, so that `new` need not name a group.

        Returns
        -------
        Effects
            Its `data` has `time` and the columns that tell the curves apart. Its plot shows the
            Kaplan-Meier estimate too.

        Examples
        --------
        >>> lives = df.assign(days=rng.exponential(np.exp(df.z)), died=df.x < 5)
        >>> cox = gpf.fit("Surv(days, died) ~ z + g", lives, "cox", seed=1, progress=False)
        >>> cox.survival(times=[1, 2], by="g").data[["time", "g"]].values.tolist()
        [[1.0, 'a'], [2.0, 'a'], [1.0, 'b'], [2.0, 'b']]
        """
        choices = Choices(groups=groups, new_levels=new_levels)
        return effects.survival(self._fitted, new, times, by, kind, choices, Interval(prob, band))

    def components(
        self,
        intercept: bool = False,
        *,
        center: bool = False,
        prob: float = 0.95,
        band: str = "pointwise",
    ) -> effects.Effects:
        """Each term alone, on the link scale.

        Parameters
        ----------
        intercept : bool
            Add the intercept to each term, since a GP's level is not identified apart from it.
        center : bool
            Show shapes alone: each term less its mean over the training rows.
        prob, band
            As in `conditional_effects`.

        Returns
        -------
        Effects

        Examples
        --------
        >>> sorted(set(fit.components(center=True).data["effect"]))
        ['g', 'gp(x)', 'z']
        """
        return effects.components(self._fitted, intercept, center, Interval(prob, band))

    def slopes(
        self,
        x: str,
        by: str | Iterable[str] | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        kind: str | None = None,
        q: float | Iterable[float] | None = None,
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
        groups: Groups = None,
        band: str = "pointwise",
    ) -> effects.Effects:
        """The derivative of `conditional_effects` in `x`: per unit of `x`, or per day.

        Parameters
        ----------
        x : str
            A numeric or date column.
        by : str or list of str, optional
            A column that gives one curve per level. A second gives a panel per level.
        conditions, kind, q, exclude, prob, groups, band
            As in `conditional_effects`.

        Returns
        -------
        Effects

        Examples
        --------
        >>> fit.slopes("x", conditions={"x": [3.1]}).data["estimate"].round().tolist()
        [-1.0]
        """
        question = self._question(
            conditions, prob, band, kind=kind, q=q, exclude=exclude, groups=groups
        )
        return effects.slopes(question, x, by)

    def contrasts(
        self,
        g: str,
        along: str | None = None,
        *,
        conditions: Mapping[str, Any] | None = None,
        kind: str | None = None,
        q: float | Iterable[float] | None = None,
        exclude: Iterable[str] | None = None,
        prob: float = 0.95,
        groups: Groups = None,
        band: str = "pointwise",
        by: str | Iterable[str] | None = None,
        ratio: bool = False,
    ) -> effects.Effects:
        """Differences between the levels of a column, draw by draw.

        Parameters
        ----------
        g : str
            A factor, or a number whose values to compare are in `conditions`.
        along : str, optional
            A column along which to follow the differences.
        by : str or list of str, optional
            Compare within each level of these columns.
        ratio : bool
            Give ratios in place of differences.
        conditions, kind, q, exclude, prob, groups, band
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
        question = self._question(
            conditions, prob, band, kind=kind, q=q, exclude=exclude, groups=groups
        )
        return effects.contrasts(question, g, along, by, ratio)

    def average_effects(
        self,
        x: str | Iterable[str] | None = None,
        by: str | Iterable[str] | None = None,
        *,
        new: Any = None,
        kind: str | None = None,
        q: float | Iterable[float] | None = None,
        prob: float = 0.95,
        groups: Groups = None,
        band: str = "pointwise",
        ratio: bool = False,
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
        kind, q, prob, groups, band
            As in `conditional_effects`.
        ratio : bool
            For factors: the ratio of the two averages, in place of their difference.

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
        question = self._question(None, prob, band, kind=kind, q=q, groups=groups)
        return effects.average_effects(question, self._table, x, by, new, ratio)

    def aggregate(
        self,
        new: Any = None,
        by: str | Iterable[str] | None = None,
        *,
        how: str = "sum",
        weights: Any = None,
        kind: str | None = None,
        q: float | Iterable[float] | None = None,
        prob: float = 0.95,
        terms: Iterable[str] | None = None,
        exclude: Iterable[str] | None = None,
        groups: Groups = None,
        new_levels: str = "raise",
        seed: int | None = None,
        band: str = "pointwise",
    ) -> effects.Effects:
        """Totals or means of the predictions over rows, draw by draw, such as an abundance index.

        Parameters
        ----------
        new : table, optional
            By default the training rows. Those that lack a value are left out, with a warning.
        by : str or list of str, optional
            One result for each value of these columns, which need not be in the model.
        how : {"sum", "mean"}
            The total, or the weighted mean.
        weights : str or array, optional
            A column, or a number for each row, such as the area of a map's cell.
        kind, q, prob, terms, exclude, groups, new_levels, seed
            As in `predict`.
        band : {"pointwise", "simultaneous"}
            "simultaneous" holds for all values of the first column in `by` at once.

        Returns
        -------
        Effects

        Examples
        --------
        >>> means = fit.aggregate(by="g", how="mean").draws()
        >>> round((means[:, 1] - means[:, 0]).mean())
        1
        """
        choices = Choices(
            kind=kind,
            q=q,
            terms=terms,
            exclude=exclude,
            groups=groups,
            new_levels=new_levels,
            seed=seed,
        )
        return effects.aggregate(
            self._fitted, self._table, new, by, how, weights, choices, Interval(prob, band)
        )

    def _question(
        self, conditions: Mapping[str, Any] | None, prob: float, band: str, **choices: Any
    ) -> effects.Question:
        return effects.Question(self._fitted, Choices(**choices), Interval(prob, band), conditions)
