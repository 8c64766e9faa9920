"""What the studies share: true functions, the columns that describe a fit, and figures."""

import numpy as np
from matplotlib.figure import Figure
from scipy.spatial.distance import cdist

from benchmarks.markdown import say


def gp_draw(rng, points, lscale, cov="exp_quad"):
    """A unit GP, drawn exactly: random features would put lumps in the spectrum's tail."""
    points = np.reshape(points, (len(points), -1)) / lscale
    r = cdist(points, points)
    kernel = {"exp_quad": np.exp(-(r**2) / 2), "matern32": (1 + 3**0.5 * r) * np.exp(-(3**0.5) * r)}
    return np.linalg.cholesky(kernel[cov] + 1e-10 * np.eye(len(r))) @ rng.normal(size=len(r))


def checks(fit, seconds):
    """A small basis is often the point of a study, so a failed check is recorded, not avoided."""
    found = fit.diagnostics()
    facts = found.sampler
    return {
        "Seconds": seconds,
        "R-hat": f"{facts['r_hat']:.3f}" if "r_hat" in facts else None,
        "Divergences": facts.get("divergences"),
        "Pareto k": facts.get("pareto_k"),
        "Basis ok": bool(found.approximation["ok"].all()),
        "Diagnostics ok": found.ok,
    }


def panels(rows, columns):
    figure = Figure(figsize=(5 * columns, 3.6 * rows), layout="constrained")
    return figure, np.ravel(figure.subplots(rows, columns))


def band(ax, x, predicted, label):
    (line,) = ax.plot(x, predicted.estimate, label=label)
    ax.fill_between(x, predicted.lower, predicted.upper, color=line.get_color(), alpha=0.2, lw=0)


def save(options, name, figure):
    options.figures.mkdir(parents=True, exist_ok=True)
    path = options.figures / f"{name}.png"
    figure.savefig(path, dpi=120)
    say(f"Figure: {path}")
