"""Riutort-Mayol et al. (2023): births per day, as trend, season, weekday and special days."""

import numpy as np

from benchmarks.markdown import say, show
from benchmarks.papers.common import checks, save
from benchmarks.problems import Problem, births_table, rmse

FORMULA = (
    'births ~ gp(date, k=30, c=1.5, name="trend")'
    ' + gp(date, cov="periodic", period=365.25, k=10, name="year")'
    ' + gp(date, cov="periodic", period=7, k=10, name="week")'
    ' + (1 | gr(special, dist="student"))'
)
_FIXED = ("01-01", "01-02", "02-14", "02-29", "04-01", "07-04", "10-31", "12-24", "12-25")


def _special_days(dates):
    day, month, weekday = dates.dt.day, dates.dt.month, dates.dt.dayofweek
    calendar = dates.dt.strftime("%m-%d")
    days = {each: calendar == each for each in _FIXED} | {
        "Memorial Day": (month == 5) & (weekday == 0) & (day >= 25),
        "Labor Day": (month == 9) & (weekday == 0) & (day <= 7),
        "Thanksgiving": (month == 11) & (weekday == 3) & day.between(22, 28),
    }
    return np.select(list(days.values()), list(days), "ordinary")


def run(options):
    data = births_table(options)
    data = data.assign(special=_special_days(data.date))
    problem = Problem(FORMULA, data, priors={"nu[1|special]": "constant(1)"})
    fit, seconds = problem.fit(options, draws=500)
    error = rmse(fit.predict().estimate, data.births) / data.births.std()
    say(
        f"`{FORMULA}`, with 1 degree of freedom; {options.origin('births')}. The list of special "
        f"days is ours: {', '.join(sorted(set(data.special) - {'ordinary'}))}."
    )
    show([{"In-sample RMSE, standardised": error, "Source's": 0.29} | checks(fit, seconds)])
    save(options, "births", fit.components(center=True).plot())
