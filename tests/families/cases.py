"""Small problems for every family, link, addition and modelled parameter."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

from gpformula.families import FAMILIES, Likelihood, Response, choose_likelihood
from gpformula.families.links import LINKS

CLASSES = {
    "bernoulli": ("no", "yes"),
    "cumulative": ("1", "2", "3", "4"),
    "categorical": ("a", "b c", "d_é"),
}
SCALARS = {"sigma": 0.8, "nu": 4.5, "shape": 2.3, "phi": 7.0, "zi": 0.3, "hu": 0.35}
SCALARS |= {"zoi": 0.3, "coi": 0.6, "cutzero": -1.5, "cutone": 0.9, "power": 1.4, "quantile": 0.3}
SCALARS |= {"alpha": 2.5, "skew": 0.4, "tail": 0.8}
OWN_SCALARS = {"tweedie": {"phi": 1.2}}
OWN_SCALARS |= {"box_cox_normal": {"sigma": 0.4, "power": 0.3}}
OWN_SCALARS |= {"box_cox_t": {"sigma": 0.3, "power": 0.7, "nu": 6.0}}
THRESHOLDS = {"threshold1": -0.7, "threshold2": 0.1, "threshold3": 0.9}


@dataclass
class Case:
    likelihood: Likelihood
    response: Response
    eta: dict
    scalars: dict

    @property
    def arguments(self):
        return self.response, self.eta, self.scalars


def choose(family, link=None, modelled=(), additions=(), keep_sigma=False):
    """A likelihood with the trials and classes that its family requires."""
    if "trials" in FAMILIES.get(family, family).additions:
        additions = {"trials", *additions}
    likelihood = choose_likelihood(
        family, link, modelled=modelled, additions=additions, keep_sigma=keep_sigma
    )
    return replace(likelihood, classes=CLASSES.get(family, ()))


def make(likelihood, n=24):
    """Predictors inside the link's domain, and a response drawn from them."""
    rng = np.random.default_rng(1)
    family = likelihood.family
    means = rng.uniform(0.2, 0.7, n) if "logit" in family.links else rng.uniform(1.5, 4, n)
    eta = {
        name: np.array([LINKS[likelihood.link].forward(mu) for mu in rng.permutation(means)])
        for name in likelihood.main_predictors
    }
    scalars = dict(THRESHOLDS) if family.name == "cumulative" else {}
    typical = SCALARS | OWN_SCALARS.get(family.name, {})
    for each in family.auxiliary:
        if each.name in likelihood.modelled:
            eta[each.name] = LINKS[each.link].forward(typical[each.name]) + rng.normal(0, 0.3, n)
        elif each.name in likelihood.parameter_names:
            scalars[each.name] = typical[each.name]
    columns = {
        "trials": rng.integers(1, 20, n).astype(float),
        "cens": np.resize([0.0, 1, 0, -1, 2], n),
        "weights": np.append(0, rng.uniform(0.2, 3, n - 1)),
        "se": rng.uniform(0.3, 1, n),
    }
    response = Response(None, **{k: v for k, v in columns.items() if k in likelihood.additions})
    if "trunc" in likelihood.additions:
        lb, ub = (0.15, 0.8) if likelihood.support.upper == 1 else (1.0, 6.0)
        lb, ub = np.resize([lb, -np.inf, lb, -np.inf], n), np.resize([ub, ub, np.inf], n)
        response = replace(response, lb=lb, ub=ub)
    y = likelihood.sample(response, eta, scalars, rng)
    response = replace(response, y=y)
    if response.cens is not None:
        upper = y + (2 if likelihood.kind == "count" else 0.1)
        response = replace(response, upper=np.where(response.cens == 2, upper, -np.inf))
        seen = response.seen(likelihood.support)
        response.cens[(response.cens > 0) & (seen.lower >= seen.upper)] = -1
    return Case(likelihood, response, eta, scalars)


def few_subsets(items):
    return list(dict.fromkeys([(), *((each,) for each in items), tuple(items)]))


def _likelihoods():
    """Under the default link, each addition and each formula alone, and the fullest models;
    under the other links, the plainest and the fullest.
    """
    for name, family in FAMILIES.items():
        optional = [addition for addition in family.additions if addition != "trials"]
        auxiliary = [each.name for each in family.auxiliary]
        for additions in few_subsets(optional):
            if additions == ("weights",) and len(optional) > 1:
                yield choose(name, None, (), additions)
                continue
            for modelled in (
                dict.fromkeys([(), tuple(auxiliary)]) if additions else few_subsets(auxiliary)
            ):
                yield choose(name, None, modelled, additions, keep_sigma="se" in additions)
            if "se" in additions:
                yield choose(name, None, (), additions)
        # A family that is built on another takes that one's links as they are.
        for link in family.links[1 : 2 if vars(family) else None]:
            yield choose(name, link)
            yield choose(name, link, auxiliary, optional, keep_sigma="se" in optional)


def label(likelihood):
    kept = ["keep"] if likelihood.keep_sigma else []
    words = [likelihood.family.name, likelihood.link, *likelihood.additions, *kept]
    return "-".join([*words, *likelihood.modelled])


LIKELIHOODS = list(_likelihoods())
every_likelihood = pytest.mark.parametrize("likelihood", LIKELIHOODS, ids=label)
