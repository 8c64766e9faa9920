# %% [markdown]
# # Longitudinal data: what is shared, what is the treatment, and what is the individual?
#
# In a simulated trial, 24 patients have a marker measured every three months for two years, and
# miss some visits. Half of them are treated. When do the arms part, and how much does that matter
# beside the differences between patients?

# %%
from pathlib import Path

import pandas as pd

import gpformula as gpf

HERE = Path(__file__).resolve().parent if "__file__" in globals() else Path.cwd()
FIGURES = Path("figures")
FIGURES.mkdir(exist_ok=True)

df = pd.read_csv(HERE.parent / "data" / "visits.csv")
print(df.head())

# %% [markdown]
# ## Three layers of curves
#
# The first curve is shared by everyone. `by=zs(arm)` adds a deviation per arm; the deviations sum
# to zero in every month, so they cannot absorb the shared curve. `by=id` adds an independent
# deviation per patient. Each layer has its own amplitude and length-scale.

# %%
formula = """marker ~ gp(month, name="shared")
                    + gp(month, by=zs(arm), name="treatment")
                    + gp(month, by=id, name="patient")"""
fit = gpf.fit(formula, df, seed=1)
print(fit)

# %% [markdown]
# ## When do the arms part?
#
# Leaving out the patients' own curves gives a typical patient of each arm.

# %%
figure = fit.conditional_effects("month", by="arm", groups={"id": "zero"}).plot(points=True)
figure.savefig(FIGURES / "longitudinal_arms.png")

# %% [markdown]
# We will look along the whole difference for where it leaves zero, so its band must hold for all
# months at once.

# %%
difference = fit.contrasts("arm", along="month", groups={"id": "zero"}, band="simultaneous")
print(difference.data.set_index("month").loc[::6, ["estimate", "lower", "upper"]].round(2))

figure = difference.plot()
figure.savefig(FIGURES / "longitudinal_difference.png")

# %% [markdown]
# The arms cannot be told apart at 6 months. By 12 months the treated are clearly lower, and at 24
# months they are about 2.6 lower.
#
# ## Single patients
#
# Asking for patients brings in all three layers, each patient with their own arm.

# %%
patients = fit.conditional_effects("month", by="id", conditions={"id": ["p01", "p02", "p03"]})
figure = patients.plot(points=True)
figure.savefig(FIGURES / "longitudinal_patients.png")

# %% [markdown]
# ## How much does each layer explain?

# %%
print(fit.relevance().round(2))

# %% [markdown]
# The shared curve accounts for about 60% of the variance, and the treatment for about a quarter.
# Differences between patients and the noise take under a tenth each.

# %% [markdown]
# ## An effect that starts at a diagnosis
#
# In a second simulated study, 40 people have ten visits each. Half of them are diagnosed at some
# age, after which their score soon falls by 1.6. `since` is the time from the diagnosis, in years,
# and is missing for the controls.
#
# `onset=0` makes a curve zero before the diagnosis and for the controls, whose rows are kept.
# `warp=True` lets it fall quickly and then stay level, which one length-scale could not do.

# %%
study = pd.read_csv(HERE.parent / "data" / "progression.csv")
formula = """score ~ gp(age, name="ageing") + (1 | id)
                   + gp(since, onset=0, warp=True, name="disease")"""
fit = gpf.fit(formula, study, seed=1)
since = pd.DataFrame({"since": [-1, 0.25, 1, 5]})
print(since.join(fit.predict(since, terms="disease")).round(2))

figure = fit.conditional_effects("since").plot()
figure.savefig(FIGURES / "longitudinal_onset.png")

# %% [markdown]
# The true effects at those times are 0, -0.63, -1.38 and -1.60. The estimates fall short of them
# by chance: a regression that is told the true shape also puts the fall at only 1.49.
# The controls show what ageing does by itself, so the fall is not taken for part of it.
