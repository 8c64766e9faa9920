"""Simulate the tables in this folder: `python data/make.py`."""

from pathlib import Path

import numpy as np
import pandas as pd
from scipy.special import expit


def bump(x, centre, width):
    return np.exp(-0.5 * ((x - centre) / width) ** 2)


def cohort(rng):
    n = 400
    age, x = rng.uniform(18, 85, n).round(1), rng.normal(size=n)
    sex = rng.choice(["female", "male"], n)
    curve = np.where(sex == "female", 4 + 3 * expit((age - 52) / 4), 4.5 + 2 * bump(age, 40, 10))
    y = curve + 0.3 * x + rng.normal(0, 0.5, n)
    return pd.DataFrame({"age": age, "sex": sex, "x": x, "y": y})


def visits(rng):
    months = np.arange(0, 25, 3)
    gaps = months[:, None] - months
    root = np.linalg.cholesky(0.6**2 * bump(gaps, 0, 8) + 1e-9 * np.eye(len(months)))
    patients = []
    for i in range(24):
        treated = i % 2
        shared = 10 + 3 * bump(months, 8, 5)
        effect = -2.5 * treated * expit((months - 12) / 2.5)
        own = root @ rng.normal(size=len(months))
        patient = {
            "id": f"p{i + 1:02}",
            "arm": "treated" if treated else "control",
            "month": months,
            "marker": shared + effect + own + rng.normal(0, 0.4, len(months)),
        }
        patients.append(pd.DataFrame(patient))
    table = pd.concat(patients, ignore_index=True)
    return table[rng.random(len(table)) > 0.1]


def rentals(rng):
    date = pd.date_range("2021-01-01", "2024-06-30")
    years = np.arange(len(date)) / 365.25
    trend = 300 + 120 * expit((years - 1.5) / 0.6)
    season = -80 * np.cos(2 * np.pi * years) + 20 * np.sin(4 * np.pi * years)
    week = np.array([-15, -10, -10, -5, 10, 40, -10])[date.day_of_week]
    count = trend + season + week + rng.normal(0, 20, len(date))
    return pd.DataFrame({"date": date, "rentals": count.round().astype(int)})


def soil(rng):
    # No site lies in the north-east corner, which the map has to admit it does not know.
    places = rng.uniform(0, (30, 20), (200, 2))
    places = places[(places[:, 0] < 22) | (places[:, 1] < 13)][:120].round(2)
    site = np.repeat(np.arange(len(places)), rng.integers(1, 7, len(places)))
    east, north = places[site].T
    field = 20 + 8 * bump(east, 8, 4) * bump(north, 13, 4)
    field -= 6 * bump(east, 21, 5) * bump(north, 5, 3.5)
    assays = np.sqrt(0.5) * (rng.normal(size=(len(site), 8)) + rng.normal(size=(len(site), 1)))
    carbon = field + assays[:, :3] @ [0.8, -0.5, 0.3] + rng.normal(0, 0.7, len(places))[site]
    table = pd.DataFrame({"site": [f"s{i + 1:03}" for i in site], "east": east, "north": north})
    table[[f"x{j + 1}" for j in range(8)]] = assays
    return table.assign(carbon=carbon + rng.normal(0, 1.5, len(site)))


def progression(rng):
    people = []
    for i in range(40):
        age = rng.uniform(50, 60) + np.sort(rng.uniform(0, 12, 10))
        since = age - rng.uniform(age[1], age[6]) if i % 2 else np.full(len(age), np.nan)
        effect = 1.6 * np.expm1(-np.fmax(since, 0) / 0.5)
        score = 8 - 0.004 * (age - 50) ** 2 + rng.normal(0, 0.4) + effect
        person = {"id": f"p{i + 1:02}", "age": age, "since": since}
        people.append(pd.DataFrame(person | {"score": rng.normal(score, 0.25)}))
    return pd.concat(people, ignore_index=True)


def trawls(rng):
    """A stock that moves north, falls and recovers, under a survey that drifts south."""
    year = np.repeat([each for each in range(2010, 2022) if each != 2018], 60)
    age = (year - 2010) / 11
    east = rng.uniform(0, 100, len(year))
    north = 120 * rng.beta(1, 1 + 1.5 * age)
    patch = 1.8 * bump(east, 45, 25) * bump(north, 35 + 55 * age, 28)
    density = np.exp(2 + patch - 0.8 * bump(year, 2015, 1.8))
    swept = rng.uniform(0.1, 0.3, len(year))
    columns = {"year": year, "east": east, "north": north, "swept": swept}
    return pd.DataFrame(columns | {"count": rng.poisson(density * swept)})


if __name__ == "__main__":
    for seed, simulate in enumerate([cohort, visits, rentals, soil, progression, trawls], start=1):
        path = Path(__file__).with_name(f"{simulate.__name__}.csv")
        simulate(np.random.default_rng(seed)).to_csv(path, index=False, float_format="%.3f")
