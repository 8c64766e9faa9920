# %% [markdown]
# # An abundance index: is the stock falling, or has it moved?
#
# A simulated trawl survey made 60 hauls a year from 2010 to 2021, and missed 2018. The stock moved
# north while the hauls drifted south, so the mean catch misleads. We fit a map that changes from
# year to year, and add it up over the whole area.

# %%
from pathlib import Path

import numpy as np
import pandas as pd

import gpformula as gpf

HERE = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
FIGURES = Path("figures")
FIGURES.mkdir(exist_ok=True)

df = pd.read_csv(HERE.parent / "data" / "trawls.csv")
print(df.head())

# %% [markdown]
# ## The model
#
# The offset is the area swept, so the rest of the formula is the log of fish per km². The field is
# smooth in space, and each year's map is the last one's, faded and with something new.
# `approx="markov"` asks for [the state-space form](../space-time.md), whose cost grows only in
# proportion to the years.

# %%
field = 'gp(east, north, iso=True, name="field"):gp(year, cov="matern12", approx="markov")'
fit = gpf.fit(f"count ~ {field} + offset(log(swept))", df, "poisson", seed=1)
print(fit)

# %% [markdown]
# ## Maps over time
#
# The panels share one scale. That of 2018 is drawn from the years around it.

# %%
maps = fit.conditional_effects(
    "east:north", by="year", conditions={"swept": 1, "year": [2010, 2015, 2018, 2021]}
)
maps.plot().savefig(FIGURES / "abundance_maps.png")

# %% [markdown]
# ## The index
#
# We predict on cells of 10 km by 10 km, as if each were swept whole, and add them up draw by draw.
# The interval of a total then allows for the errors that neighbouring cells share.

# %%
axes = {"year": range(2010, 2023), "east": np.arange(5, 100, 10), "north": np.arange(5, 120, 10)}
cells = pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)
index = fit.aggregate(cells.assign(swept=100), by="year")

yearly = df.groupby("year")[["count", "swept"]].sum()
figure = index.plot()
ax = figure.axes[0]
ax.plot(12_000 * yearly["count"] / yearly["swept"], "ko", label="from the mean catch")
ax.set(ylabel="fish in the area")
ax.legend()
figure.savefig(FIGURES / "abundance_index.png")

# %%
draws = pd.DataFrame(index.draws(), columns=index.data["year"])
print((draws[2021] / draws[2010]).quantile([0.025, 0.5, 0.975]).round(2).to_string())

# %% [markdown]
# The simulated stock was about as large in 2021 as in 2010, and the ratio's interval holds that. In
# the last years the mean catch lies below the index, since few hauls were made where the fish had
# gone. The band widens in the missed year, and in the forecast for 2022.
