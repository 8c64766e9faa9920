"""Priors as users write them: read, checked, and matched to parameters by label or class."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gpformula.arrays import Array
from gpformula.design.priors.laws import LAWS
from gpformula.errors import PriorError, listing, suggestion

_HYPER_LABEL = re.compile(r"\s*(sdgp|sds|cor|simo|lscale|rho|sd|nu|global|slab)\s*\[")
#: The class of parameters that each joint law is for.
_JOINT_CLASSES = {"lkj": "cor", "dirichlet": "simo"}
#: The arguments of each shrinkage prior, under brms's names, and their defaults.
_SHRINKAGE: dict[str, dict[str, float | None]] = {
    "horseshoe": {
        **dict.fromkeys(("expected", "par_ratio", "scale_global")),
        **{"df": 1, "df_global": 1, "scale_slab": 2, "df_slab": 4},
    },
    "r2d2": {"mean_R2": 0.5, "prec_R2": 2, "cons_D2": 0.5},
}
# Below this, a Dirichlet law's shares are too small for floating point.
_LEAST_CONCENTRATION = 0.05
_CALL = re.compile(r"\s*([A-Za-z_][\w.]*)\s*\((.*)\)\s*", re.DOTALL)


@dataclass(frozen=True)
class Prior:
    """A Stan distribution, or "constant", in the data's units."""

    law: str
    arguments: tuple[float, ...]
    from_user: bool = False

    @property
    def is_constant(self) -> bool:
        return self.law == "constant"

    @cached_property
    def distribution(self) -> Any:
        return LAWS[self.law].scipy(*self.arguments)

    def log_density(self, x: Array) -> Array:
        """Within the law's support."""
        return LAWS[self.law].log_kernel(x, *self.arguments) + self._log_constant

    @cached_property
    def _log_constant(self) -> float:
        return LAWS[self.law].log_constant(*self.arguments)

    def __str__(self) -> str:
        digits = 12 if self.from_user else 4
        shown = (f"{float(f'{each:.{digits}g}'):.12g}" for each in self.arguments)
        return f"{self.law}({', '.join(shown)})"


@dataclass(frozen=True)
class Ridge:
    """One normal prior for many coefficients, with `scale` the prior of its sd."""

    scale: Prior
    law: str = "ridge"


@dataclass(frozen=True)
class Shrinkage:
    """`horseshoe` or `r2d2`: one prior for many coefficients, most of which may be near zero."""

    law: str
    given: dict[str, float]

    @property
    def arguments(self) -> dict[str, float]:
        return {key: x for key, x in _SHRINKAGE[self.law].items() if x is not None} | self.given

    def __str__(self) -> str:
        return f"{self.law}({', '.join(f'{key}={x:.12g}' for key, x in self.given.items())})"


def _read_shrinkage(law: str, inside: str, key: str) -> Shrinkage:
    known, where, given = _SHRINKAGE[law], f"The prior {law}() for {key!r}", {}
    for argument in inside.split(",") if inside.strip() else ():
        name, equals, number = map(str.strip, argument.partition("="))
        if not equals or name not in known or name in given:
            raise PriorError(
                f"{where} cannot take {argument.strip()!r}.{suggestion(name, known)} Its arguments "
                f"are given by name, once each: {', '.join(known)}."
            )
        try:
            given[name] = float(number)
        except ValueError:
            given[name] = np.nan
        if not 0 < given[name] < (1 if name == "mean_R2" else np.inf):
            ends = "between 0 and 1" if name == "mean_R2" else "above 0"
            raise PriorError(f"{where} needs a plain number {ends} as {name}, not {number!r}.")
    if len(rivals := [name for name in given if known[name] is None]) > 1:
        raise PriorError(f"{where} has {' and '.join(rivals)}, which set one scale. Keep one.")
    if given.get("cons_D2", 1) < _LEAST_CONCENTRATION:
        raise PriorError(
            f"{where} needs cons_D2 of at least {_LEAST_CONCENTRATION}. For a sparser prior, use "
            "horseshoe()."
        )
    return Shrinkage(law, given)


@dataclass(frozen=True)
class Joint:
    """One prior for several parameters: `lkj` for correlations, or `dirichlet` for a simplex."""

    law: str
    arguments: tuple[float, ...]
    from_user: bool = False

    def __str__(self) -> str:
        return str(Prior(self.law, self.arguments, self.from_user))


def _read_joint(law: str, inside: str, key: str) -> Joint:
    """The numbers may be in brackets, or in R's c()."""
    listed = re.fullmatch(r"\s*(?:c\((.*)\)|\[(.*)\])\s*", inside)
    try:
        arguments = tuple(
            map(float, (listed[1] or listed[2] or "" if listed else inside).split(","))
        )
    except ValueError:
        arguments = ()
    if (
        not arguments
        or not all(0 < x < np.inf for x in arguments)
        or (law == "lkj" and arguments[1:])
    ):
        usage = "lkj(eta), with eta" if law == "lkj" else "dirichlet(a, b, ...), with numbers"
        raise PriorError(f"The prior for {key!r} must be written {usage} above 0.")
    return Joint(law, arguments, from_user=True)


class Inherited(str):
    """The text of a prior that comes from an earlier model, and may match nothing in this one."""


def _split(text: object, key: str) -> tuple[str, str]:
    call = _CALL.fullmatch(text) if isinstance(text, str) else None
    if call is None:
        raise PriorError(
            f"The prior for {key!r} is {text!r}. Write it as text, such as "
            '"normal(0, 1)", or "constant(2)" to fix the parameter.'
        )
    return call[1], call[2]


def read_prior(text: object, key: str, from_user: bool = False) -> Prior:
    law, inside = _split(text, key)
    where = f"The prior {text!r} for {key!r}"
    if law != "constant" and law not in LAWS:
        near = suggestion(law, [*LAWS, "constant", *_SHRINKAGE])
        raise PriorError(
            f"{where} is not a known distribution.{near} Choose from {', '.join(LAWS)} or constant."
        )
    names = (LAWS[law].arguments if law in LAWS else "value").split()
    try:
        arguments = tuple(map(float, inside.split(","))) if inside.strip() else ()
    except ValueError:
        raise PriorError(f"{where} must have plain numbers as its arguments.") from None
    if len(arguments) != len(names):
        raise PriorError(f"{where} must be written {law}({', '.join(names).replace('+', '')}).")
    for name, value in zip(names, arguments, strict=True):
        if not np.isfinite(value) or (name.endswith("+") and value <= 0):
            must = "positive and finite" if name.endswith("+") else "finite"
            raise PriorError(f"{where} needs a {must} {name.rstrip('+')}.")
    if law == "uniform" and arguments[0] >= arguments[1]:
        raise PriorError(f"{where} needs its lower end below its upper end.")
    if law == "std_normal":
        law, arguments = "normal", (0.0, 1.0)
    return Prior(law, arguments, from_user)


def _squeezed(key: str) -> str:
    """Without the spaces and the kind of quote that do not matter; those in a level do."""
    level = None if _HYPER_LABEL.match(key) else re.search(r"\[", key)
    at = level.start() if level else len(key)
    return (
        re.sub(r"(?<![\w\s])\s+|\s+(?![\w\s])", "", key[:at].strip()).replace("'", '"') + key[at:]
    )


def _misplaced(prior: Ridge | Shrinkage | Joint, key: str) -> PriorError:
    only = _JOINT_CLASSES.get(prior.law, "b")
    return PriorError(f'{prior.law}() is a prior for the class "{only}" only, not for {key!r}.')


class PriorBook:
    """The user's priors. It notes every key that it is asked for, to find those never used."""

    def __init__(self, priors: Mapping[str, str] | None) -> None:
        priors = {} if priors is None else priors
        if not isinstance(priors, Mapping) or not all(isinstance(key, str) for key in priors):
            raise PriorError('priors must be a dict from label to text: {"sigma": "normal(0, 1)"}.')
        self._given: dict[str, Prior | Ridge | Shrinkage | Joint] = {}
        self._offered: dict[str, None] = {}
        self._optional = {key for key, text in priors.items() if isinstance(text, Inherited)}
        for key, text in priors.items():
            law, inside = _split(text, key)
            if law == "ridge":
                self._given[key] = Ridge(read_prior(inside, key, from_user=True))
            elif law.lower() in _SHRINKAGE:
                self._given[key] = _read_shrinkage(law.lower(), inside, key)
            elif (law := re.sub("^lkj_corr(_cholesky)?$", "lkj", law)) in _JOINT_CLASSES:
                self._given[key] = _read_joint(law, inside, key)
            else:
                self._given[key] = read_prior(text, key, from_user=True)
        self._respelt = {_squeezed(key): key for key in self._given}

    def find(
        self, keys: Sequence[str], ridge_keys: Sequence[str] = ()
    ) -> Prior | Ridge | Shrinkage | None:
        """The prior of the first key, most specific first, that the user gave.

        `ridge_keys` are tried last, and they alone may have a ridge or a shrinkage prior.
        """
        key, found = self._first([*keys, *ridge_keys])
        if isinstance(found, Joint) or (
            isinstance(found, Ridge | Shrinkage) and key not in ridge_keys
        ):
            raise _misplaced(found, key)
        return found

    def peek(self, key: str) -> Prior | Ridge | Shrinkage | Joint | None:
        """The prior of this key, which does not thereby count as used."""
        return self._given.get(key)

    def _first(self, keys: Sequence[str]) -> tuple[str, Prior | Ridge | Shrinkage | Joint | None]:
        self._offered.update(dict.fromkeys(keys))
        for key in keys:
            written = key if key in self._given else self._respelt.get(_squeezed(key))
            if written is not None:
                return key, self._given[written]
        return "", None

    def joint(self, keys: Sequence[str], default: Joint) -> Prior | Joint:
        """As `choose`, for parameters that may have a prior of the default's joint law."""
        key, found = self._first(keys)
        if isinstance(found, Ridge | Shrinkage) or (
            isinstance(found, Joint) and found.law != default.law
        ):
            raise _misplaced(found, key)
        return found or default

    def choose(self, keys: Sequence[str], default: Prior) -> Prior:
        prior = self.find(keys) or default
        assert isinstance(prior, Prior)
        return prior

    def check_all_used(self, labels: Sequence[str]) -> None:
        offered = {_squeezed(key) for key in self._offered}
        for key in self._given:
            if _squeezed(key) not in offered and key not in self._optional:
                raise PriorError(
                    f"The prior key {key!r} matches no parameter.{suggestion(key, self._offered)} "
                    f"This model has {listing(labels, 30)}; see Model(...).priors."
                )
