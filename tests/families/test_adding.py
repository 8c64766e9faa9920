"""The recipe in docs/architecture.md, followed in a copy of the package."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import gpformula

MODULE = """
import numpy as np

from gpformula.families.base import Family
from gpformula.families.stan.writer import Forms


class Exponential(Family):
    name = "exponential"
    links = ("log",)
    support = "positive"
    additions = ("cens", "trunc", "weights")
    stan_density = Forms(rows="exponential_rows(y, log_mu)")
    stan_cdf = "log1m_exp(-y / mu)"
    stan_ccdf = "-y / mu"

    def log_density(self, y, p):
        return -y / p.mu - p.log_mu

    def log_cdf(self, y, p):
        return np.log(-np.expm1(-y / p.mu))

    def log_ccdf(self, y, p):
        return -y / p.mu

    def sample(self, rng, p):
        return rng.exponential(p.mu)
"""
FRAGMENT = """// The exponential log density of each row.
vector exponential_rows(vector y, vector log_mu) {
  return -y .* exp(-log_mu) - log_mu;
}
"""
USE = """
import numpy as np
import gpformula as gpf

y = 1 + np.random.default_rng(0).exponential(2, 200)
for method in ("auto", "nuts"):
    options = {"method": method, "chains": 2, "seed": 1, "progress": False}
    gpf.fit("y | trunc(lb=1) ~ 1", {"y": y}, "exponential", **options).save(f"{method}.gpf")
    fit = gpf.load(f"{method}.gpf")
    assert abs(fit.summary().loc["Intercept", "estimate"] - np.log(y.mean() - 1)) < 0.02
    assert abs(fit.predict({"y": [1.0]})["estimate"].iloc[0] - y.mean()) < 0.05
"""


def test_a_family_is_a_module_a_fragment_and_a_line(tmp_path):
    families = shutil.copytree(Path(gpformula.__file__).parent, tmp_path / "gpformula") / "families"
    (families / "builtin" / "exponential.py").write_text(MODULE)
    (families / "stan" / "exponential.stan").write_text(FRAGMENT)
    registry, opening = families / "registry.py", "_BUILT_IN = (\n"
    registry.write_text(
        registry.read_text().replace(opening, f'{opening}"exponential.Exponential",\n')
    )
    environment = os.environ | {"PYTHONPATH": str(tmp_path)}
    subprocess.run([sys.executable, "-c", USE], cwd=tmp_path, env=environment, check=True)
