"""Ordinary models that were picked for being slow."""

from functools import partial

import numpy as np

from benchmarks.everyday.case import Everyday, additive, as_levels

_case, _additive = partial(Everyday, "awkward"), partial(additive, kind="awkward")


def _heights(rows):
    rows = rows.melt("rownames", var_name="column", value_name="height")
    return rows.assign(north=rows["column"].str[1:].astype(int), east=rows["rownames"])


AWKWARD = {
    "cps": _case(
        ("AER", "CPS1988"),
        "pay ~ gp(experience, education) + ethnicity + region + parttime",
        "pay ~ te(experience, education) + ethnicity + region + parttime",
        prepare=lambda rows: rows.assign(pay=np.log(rows["wage"])),
    ),
    "credit": _additive(
        ("modeldata", "credit_data"),
        "bad",
        ["Seniority", "Age", "Expenses", "Income", "Amount", "Price"],
        " + Records + Job",
        family="bernoulli",
        prepare=lambda rows: rows.assign(bad=rows["Status"].eq("bad") * 1).dropna(),
    ),
    "frogs": _additive(
        ("DAAG", "frogs"),
        "presabs",
        ["easting, northing", "log(distance)", "meanmin"],
        family="bernoulli",
    ),
    "texas": _case(
        ("ggplot2", "txhousing"),
        'sales ~ gp(date) + gp(month, cov="periodic", period=12) + gp(date, by=city) + (1 | city)',
        "sales ~ s(date, k=20) + s(month, bs='cc') + s(date, city, bs='fs', k=6)",
        "negbinomial",
        lambda rows: rows[["sales", "date", "month", "city"]].dropna(),
    ),
    "epilepsy": _additive(
        ("MASS", "epil"),
        "y",
        ["lbase", "lage"],
        " + trt + V4",
        group="subject",
        family="poisson",
        prepare=lambda rows: as_levels(rows, "subject"),
    ),
    "crash": _case(
        ("MASS", "mcycle"), ["accel ~ gp(times)", "sigma ~ gp(times)"], "accel ~ s(times, k=20)"
    ),
    "college": _additive(
        ("ISLR", "College"),
        "Outstate",
        ["RoomBoard", "PhD", "percalumni", "Expend", "GradRate"],
        " + Private",
    ),
    "auto": _case(
        ("ISLR", "Auto"),
        "mpg ~ gp(weight, horsepower) + gp(year)",
        "mpg ~ te(weight, horsepower) + s(year)",
        "gamma",
    ),
    "gag": _case(("MASS", "GAGurine"), ["GAG ~ gp(Age)", "sigma ~ gp(Age)"], "GAG ~ s(Age, k=20)"),
    "diamonds": _case(
        ("ggplot2", "diamonds"),
        "cost ~ gp(carat) + gp(depth) + gp(table) + cut + color + clarity",
        "cost ~ s(carat, k=40) + s(depth) + s(table) + cut + color + clarity",
        prepare=lambda rows: rows.assign(cost=np.log(rows["price"])),
    ),
    "volcano": _case(
        ("datasets", "volcano"),
        "height ~ gp(east, north)",
        "height ~ s(east, north, k=500)",
        prepare=_heights,
    ),
    "doses": _case(
        ("datasets", "Theoph"),
        "conc ~ gp(Time) + gp(Time, by=Subject) + (1 | Subject)",
        "conc ~ s(Time, k=15, bs='cr') + s(Time, Subject, bs='fs', k=5)",
        prepare=lambda rows: as_levels(rows, "Subject"),
    ),
}
