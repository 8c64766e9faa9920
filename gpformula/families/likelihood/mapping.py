"""From linear predictors and scalar parameters to the values that a family's methods receive."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from gpformula.arrays import Array
from gpformula.families.base import Family
from gpformula.families.links import IDENTITY, LINKS, Link
from gpformula.families.parameters import ParameterValues
from gpformula.families.response import Response

#: Each predictor on its link scale, of shape (rows,) or (draws, rows).
Etas: TypeAlias = Mapping[str, Array]
#: Each scalar parameter by name: a float, or of shape (draws, 1).
Scalars: TypeAlias = Mapping[str, Array | float]


class ParameterMap:
    """Which of a family's parameters a model has, where each comes from, and through which link."""

    def __init__(
        self,
        family: Family,
        link: str,
        modelled: Sequence[str],
        classes: Sequence[str],
        removed: Sequence[str] = (),
    ) -> None:
        self.family, self.link, self.modelled = family, LINKS[link], tuple(modelled)
        self.main = family._main_predictors(classes)
        self.predictors = (*self.main, *modelled)
        self.thresholds = family._threshold_names(classes)
        self.auxiliary = {each.name: each for each in family.auxiliary if each.name not in removed}
        self.names = (*self.main, *self.auxiliary)
        #: By predictor, its link and the value at which it is cut off.
        self.links = dict.fromkeys(self.main, IDENTITY if family._per_class else self.link)
        self.links |= {name: LINKS[self.auxiliary[name].link] for name in modelled}
        self.ceilings = dict.fromkeys(self.main, math.inf)
        self.ceilings |= {name: self.auxiliary[name]._ceiling for name in modelled}

    def source(self, name: str, eta: Etas, scalars: Scalars) -> tuple[Link, Array]:
        """A parameter as a link and what to invert with it."""
        if name in self.modelled:
            return self.links[name], np.minimum(eta[name], self.ceilings[name])
        if name in self.auxiliary:
            return IDENTITY, np.asarray(scalars[name], dtype=float)
        value, shape = np.asarray(eta[name]), result_shape(eta, scalars)
        return self.links[name], value if value.shape == shape else np.broadcast_to(value, shape)

    def values(self, response: Response, eta: Etas, scalars: Scalars) -> ParameterValues:
        sources = {name: self.source(name, eta, scalars) for name in self.names}
        # A threshold is on the link's scale.
        for name in self.thresholds:
            sources[name] = self.link, np.asarray(scalars[name], dtype=float)
        if response.trials is not None:
            sources["trials"] = IDENTITY, response.trials
        if response.se is not None:
            link, sigma = sources.get("sigma", (IDENTITY, np.zeros(())))
            sources["sigma"] = IDENTITY, np.hypot(link.inverse(sigma), response.se)
        return ParameterValues(sources)


def result_shape(eta: Etas, scalars: Scalars) -> tuple[int, ...]:
    shapes = {getattr(each, "shape", ()) for each in (*eta.values(), *scalars.values())}
    return shapes.pop() if len(shapes) == 1 else np.broadcast_shapes(*shapes)
