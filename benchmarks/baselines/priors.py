"""A model's priors, read from the table that users see, so that baselines can have the same."""

import numpy as np
from scipy import stats

_LAWS = {
    "normal": stats.norm,
    "student_t": stats.t,
    "lognormal": lambda mu, sigma: stats.lognorm(sigma, scale=np.exp(mu)),
}


class Priors:
    def __init__(self, model):
        self._text = model.priors["prior"]

    def _read(self, label):
        law, inside = self._text[label].rstrip(")").split("(")
        return law, [float(each) for each in inside.split(",")]

    def arguments(self, law, *labels):
        """Of the one prior that all `labels` have. A baseline is written for `law` only."""
        found, arguments = self._read(labels[0])
        if found != law or self._text[list(labels)].nunique() > 1:
            raise ValueError(f"The baseline needs one {law} prior for {', '.join(labels)}.")
        return arguments

    def distribution(self, label):
        law, arguments = self._read(label)
        return _LAWS[law](*arguments)
