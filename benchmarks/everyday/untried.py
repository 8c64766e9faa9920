"""Models on which nothing was tuned. One that is used for tuning moves to another file."""

from functools import partial

import numpy as np
import pandas as pd

from benchmarks.everyday.case import Everyday, additive, as_levels

_case, _additive = partial(Everyday, "untried"), partial(additive, kind="untried")


def _event(column, level):
    return lambda rows: rows.assign(event=rows[column].eq(level) * 1).dropna()


def _logged(column):
    return lambda rows: rows.assign(logged=np.log(rows[column])).dropna(subset="logged")


UNTRIED = {
    "prestige": _additive(("carData", "Prestige"), "prestige", ["income", "education", "women"]),
    "salaries": _additive(
        ("carData", "Salaries"), "salary", ["yrssincephd"], " + rank + discipline", family="gamma"
    ),
    "hitters": _additive(
        ("ISLR", "Hitters"), "logged", ["Years", "Hits", "Walks"], prepare=_logged("Salary")
    ),
    "carseats": _additive(
        ("ISLR", "Carseats"), "Sales", ["Price", "CompPrice", "Age", "Advertising"], " + ShelveLoc"
    ),
    "pima": _additive(
        ("MASS", "Pima.te"),
        "event",
        ["glu", "bmi", "ped", "age"],
        family="bernoulli",
        prepare=_event("type", "Yes"),
    ),
    "births": _additive(("MASS", "birthwt"), "low", ["age", "lwt"], " + smoke", family="bernoulli"),
    "mroz": _additive(
        ("carData", "Mroz"),
        "event",
        ["age", "inc"],
        " + k5 + wc",
        family="bernoulli",
        prepare=_event("lfp", "yes"),
    ),
    "wells": _additive(
        ("carData", "Wells"),
        "event",
        ["arsenic", "distance", "education"],
        family="bernoulli",
        prepare=_event("switch", "yes"),
    ),
    "titanic": _case(
        ("carData", "TitanicSurvival"),
        "event ~ gp(age, by=sex) + sex + passengerClass",
        "event ~ s(age, by=sex) + sex + passengerClass",
        "bernoulli",
        _event("survived", "yes"),
    ),
    "interlocks": _additive(
        ("carData", "Ornstein"), "interlocks", ["log(assets)"], " + nation", family="negbinomial"
    ),
    "articles": _additive(
        ("pscl", "bioChemists"), "art", ["ment", "phd"], " + fem + kid5", family="negbinomial"
    ),
    "discoveries": _additive(("datasets", "discoveries"), "value", ["time"], family="poisson"),
    "nile": _additive(("datasets", "Nile"), "value", ["time"]),
    "geyser": _additive(("MASS", "geyser"), "waiting", ["duration"]),
    "penguins": _additive(
        ("palmerpenguins", "penguins"),
        "body_mass_g",
        ["flipper_length_mm", "bill_length_mm"],
        " + species + sex",
        prepare=pd.DataFrame.dropna,
    ),
    "schools": _additive(
        ("AER", "CASchools"), "read", ["income", "lunch", "english"], group="county"
    ),
    "maths": _additive(
        ("nlme", "MathAchieve"),
        "MathAch",
        ["SES", "MEANSES"],
        " + Sex + Minority",
        group="School",
        prepare=lambda rows: as_levels(rows, "School"),
    ),
    "soybean": _case(
        ("nlme", "Soybean"),
        "logged ~ gp(Time, by=Variety) + Variety + (1 | Plot)",
        "logged ~ s(Time, by=Variety) + Variety + s(Plot, bs='re')",
        prepare=_logged("weight"),
    ),
    "homes": _additive(
        ("modeldata", "Sacramento"),
        "logged",
        ["longitude, latitude", "log(sqft)"],
        prepare=_logged("price"),
    ),
    "nottingham": _case(
        ("datasets", "nottem"),
        'value ~ gp(time) + gp(time, cov="periodic", period=1)',
        "value ~ s(time) + s(month, bs='cc', k=12)",
        prepare=lambda rows: rows.assign(month=rows["time"] % 1),
    ),
}
