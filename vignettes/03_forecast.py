# %% [markdown]
# # A seasonal series: what will the next six months look like?
#
# We have simulated daily bicycle rentals from 2021 to mid-2024. We fit the first three years,
# forecast the last six months, and compare the forecast with what happened.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import gpformula as gpf

HERE = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
FIGURES = Path("figures")
FIGURES.mkdir(exist_ok=True)

df = pd.read_csv(HERE.parent / "data" / "rentals.csv", parse_dates=["date"])
past, future = df[df["date"] < "2024-01-01"], df[df["date"] >= "2024-01-01"]

# %% [markdown]
# ## A trend and two cycles
#
# Dates count in days, so the periods are 365.25 and 7. Each term can be predicted at any later
# date, and the trend's band widens with the distance from the data.

# %%
formula = """rentals ~ gp(date, name="trend")
                     + gp(date, cov="periodic", period=365.25, name="year")
                     + gp(date, cov="periodic", period=7, name="week")"""
fit = gpf.fit(formula, past, seed=1)
print(fit)

# %% [markdown]
# The terms' levels are not identified: a constant can move from one term to another, or to the
# intercept, and leave the fit as it was. `center=True` leaves that out of the bands, and shows how
# well each shape is known.

# %%
figure = fit.components(center=True).plot()
figure.savefig(FIGURES / "forecast_components.png")

# %% [markdown]
# Demand has grown by about 100 rentals a day. It peaks in late July, and on Saturdays.
#
# ## The forecast
#
# `kind="response"` includes the day-to-day noise, so its interval is the one to hold against
# single days.

# %%
forecast = fit.predict(future, kind="response", seed=1)
recent = past[past["date"] >= "2023-07-01"]

figure, ax = plt.subplots(figsize=(9, 4), layout="constrained")
ax.plot("date", "rentals", ".", data=recent, color="0.6", label="used in the fit")
ax.plot("date", "rentals", ".", data=future, color="black", label="held out")
ax.plot(future["date"], forecast["estimate"], linewidth=1, label="forecast")
ax.fill_between(future["date"], forecast["lower"], forecast["upper"], alpha=0.25, label="95%")
ax.set(ylabel="rentals per day")
ax.legend()
figure.savefig(FIGURES / "forecast_days.png")

covered = future["rentals"].between(forecast["lower"], forecast["upper"]).mean()
print(f"The 95% intervals hold {covered:.0%} of the held-out days.")

# %% [markdown]
# The intervals hold close to 95% of the held-out days. A GP trend does not carry its slope on for
# ever: a few length-scales past the data, it returns to the overall level.
#
# ## A total over many days
#
# Daily intervals cannot be added up, because all days share the uncertainty of the trend. Sum each
# draw instead, as `aggregate` does.

# %%
total = fit.aggregate(future, kind="response", seed=1).data.iloc[0]
print(f"Forecast total: {total.lower:,.0f} to {total.upper:,.0f}.")
print(f"Observed: {future['rentals'].sum():,}.")

# %% [markdown]
# ## Would it have worked before?
#
# One held-out stretch can be luck. A backtest fits the formula again at earlier dates, to the past
# alone, and scores each forecast: here three, of 90 days each.

# %%
backtest = fit.backtest("date", 90, origins=3)
print(backtest.summary("origin").round(2))

figure = backtest.plot()
figure.savefig(FIGURES / "forecast_backtest.png")
