# %% [markdown]
# # A map from scattered samples: where is the soil rich in carbon?
#
# A simulated survey took one to six cores at each of 120 sites. Each core has a carbon content and
# eight correlated covariates, `x1` to `x8`. We want a map of carbon that is adjusted for the
# covariates, and shows where it is unsure.

# %%
from pathlib import Path

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import gpformula as gpf

HERE = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
FIGURES = Path("figures")
FIGURES.mkdir(exist_ok=True)

df = pd.read_csv(HERE.parent / "data" / "soil.csv")
print(df.head())

# %% [markdown]
# ## The model
#
# - `gp(east, north, iso=True)` is the surface. Both inputs are in km, so they share a length-scale.
# - `(1 | site)` is what the cores of a site have in common but their neighbours lack. Without it,
#   six cores would count as six independent looks at the surface.
# - The `ridge` prior shrinks all coefficients by one scale, `sd[b]`, which is learned. That suits
#   covariates in the same unit, as these are; otherwise write `scale(x1)`.

# %%
covariates = [f"x{j}" for j in range(1, 9)]
formula = 'carbon ~ gp(east, north, iso=True, name="field") + (1 | site) + '
formula += " + ".join(covariates)
fit = gpf.fit(formula, df, priors={"b": "ridge(student_t(3, 0, 1))"}, seed=1)
print(fit)

# %% [markdown]
# ## The map and its uncertainty

# %%
figure = fit.conditional_effects("east:north").plot(points=True)
figure.savefig(FIGURES / "map_surface.png")

# %% [markdown]
# Carbon is high in the north-west and low in the south-east. The posterior sd is largest in the
# north-east corner, where no site lies.
#
# ## Where is carbon above 23 g/kg?
#
# Any such question is a summary of draws. `terms=` keeps the intercept and the surface, which is
# the prediction with every covariate at zero, so the grid needs no other column.

# %%
east, north = np.meshgrid(np.linspace(0, 30, 91), np.linspace(0, 20, 61))
grid = {"east": east.ravel(), "north": north.ravel()}
draws = fit.predict_draws(grid, terms=["Intercept", "field"], ndraws=1000)
chance = (draws > 23).mean(axis=0).reshape(east.shape)

figure, ax = plt.subplots(figsize=(7, 4), layout="constrained")
mesh = ax.pcolormesh(east, north, chance, vmin=0, vmax=1, cmap="YlGn")
ax.plot(df["east"], df["north"], ".", color="black", markersize=3)
ax.set(xlabel="east (km)", ylabel="north (km)", aspect="equal")
figure.colorbar(mesh, label="probability of over 23 g/kg")
figure.savefig(FIGURES / "map_probability.png")

# %% [markdown]
# ## Which covariates matter?

# %%
figure = fit.plot_coefficients(covariates)
figure.axes[0].plot([0.8, -0.5, 0.3, 0, 0, 0, 0, 0], range(8), "x", color="black")  # as simulated
figure.savefig(FIGURES / "map_coefficients.png")

# %% [markdown]
# Only `x1`, `x2` and `x3` have intervals that exclude zero, and those are the three that mattered
# in the simulation. A ridge shrinks the others, but does not set them to zero.
