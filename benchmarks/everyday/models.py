"""The models on which the package was tuned, and all the others by name."""

import numpy as np
import pandas as pd

from benchmarks.everyday.awkward import AWKWARD
from benchmarks.everyday.case import Everyday, additive, as_levels
from benchmarks.everyday.untried import UNTRIED


def _flights(rows):
    rows = rows.dropna(subset="arr_delay")
    late, clock = (rows["arr_delay"] > 15).astype(int), rows["hour"] + rows["minute"] / 60
    return rows[["distance", "carrier"]].assign(late=late, clock=clock)


MODELS = {
    "ozone": additive(
        ("datasets", "airquality"),
        "Ozone",
        ["SolarR", "Wind", "Temp"],
        family="gamma",
        prepare=pd.DataFrame.dropna,
    ),
    "chicks": Everyday(
        "smooth",
        ("datasets", "ChickWeight"),
        "weight ~ gp(Time) + gp(Time, by=zs(Diet)) + gp(Time, by=Chick)",
        "weight ~ Diet + s(Time, by=Diet, k=6) + s(Time, Chick, bs='fs', k=6)",
        prepare=lambda rows: as_levels(rows, "Chick", "Diet"),
    ),
    "boston": additive(
        ("MASS", "Boston"),
        "medv",
        ["lstat", "rm", "log(crim)", "nox", "dis", "ptratio", "tax", "age"],
    ),
    "passengers": Everyday(
        "smooth",
        ("datasets", "AirPassengers"),
        'value ~ gp(time) + gp(time, cov="periodic", period=1)',
        "value ~ s(time, k=20) + s(month, bs='cc', k=12)",
        "negbinomial",
        lambda rows: rows.assign(month=rows["time"] % 1),
    ),
    "gapminder": Everyday(
        "smooth",
        ("gapminder", "gapminder"),
        "lifeExp ~ gp(year) + gp(year, by=zs(continent)) + gp(year, by=country)"
        " + gp(log(gdpPercap))",
        "lifeExp ~ continent + s(year, by=continent, k=6) + s(year, country, bs='fs', k=6)"
        " + s(log(gdpPercap))",
    ),
    "visits": Everyday(
        "smooth",
        ("AER", "NMES1988"),
        "visits ~ gp(age) + gp(school) + gp(income) + gp(chronic) + health + insurance",
        "visits ~ s(age) + s(school) + s(income) + s(chronic, k=6) + health + insurance",
        "negbinomial",
    ),
    "default": additive(
        ("ISLR", "Default"),
        "bad",
        ["balance", "income"],
        " + student",
        family="bernoulli",
        prepare=lambda rows: rows.assign(bad=rows["default"].eq("Yes").astype(int)),
    ),
    "contraception": Everyday(
        "smooth",
        ("mlmRev", "Contraception"),
        "use ~ gp(age, by=urban) + livch + (1 | district)",
        "use ~ urban + s(age, by=urban) + livch + s(district, bs='re')",
        "bernoulli",
        lambda rows: as_levels(rows, "district", "livch").assign(use=rows["use"].eq("Y") * 1),
    ),
    "null": Everyday("smooth", "noise", "y ~ w + gp(x, z)", "y ~ w + te(x, z)"),
    "flights": Everyday(
        "smooth",
        ("nycflights13", "flights"),
        "late ~ gp(clock) + gp(distance) + (1 | carrier)",
        "late ~ s(clock) + s(distance) + s(carrier, bs='re')",
        "bernoulli",
        _flights,
    ),
    "concrete": Everyday(
        "fine",
        ("modeldata", "concrete"),
        "compressive_strength ~ gp(cement, blast_furnace_slag, water, log(age))",
        "compressive_strength ~ te(cement, blast_furnace_slag, water, log(age), k=4)",
    ),
    "quakes": Everyday(
        "fine", ("datasets", "quakes"), "depth ~ gp(long, lat)", "depth ~ s(long, lat, k=150)"
    ),
    "ames": Everyday(
        "fine",
        ("modeldata", "ames"),
        'price ~ gp(Longitude, Latitude, cov="matern32") + gp(log(Gr_Liv_Area)) + gp(Year_Built)',
        "price ~ s(Longitude, Latitude, k=200) + s(log(Gr_Liv_Area)) + s(Year_Built)",
        prepare=lambda rows: rows.assign(price=np.log(rows["Sale_Price"])),
    ),
    "rain": Everyday(
        "fine",
        "precipitation",
        'precipitation ~ gp(lon, lat, cov="matern32", iso=True) + gp(elevation)',
        "precipitation ~ s(lon, lat, k=600) + s(elevation)",
    ),
    "sunspots": Everyday(
        "fine",
        ("datasets", "sunspot.month"),
        'root ~ gp(time, cov="matern32")',
        "root ~ s(time, k=400, bs='cr')",
        prepare=lambda rows: rows.assign(root=np.sqrt(rows["value"])),
    ),
}
MODELS |= AWKWARD | UNTRIED
