"""The builder of each kind of term. The tests of combinations run over these."""

from typing import Any

from gpformula.design.terms.ar import ArBuilder
from gpformula.design.terms.base import TermBuilder
from gpformula.design.terms.car import CarBuilder
from gpformula.design.terms.gp import GpBuilder
from gpformula.design.terms.linear import LinearBuilder
from gpformula.design.terms.monotonic import MonotonicBuilder
from gpformula.design.terms.smooths import SmoothBuilder
from gpformula.design.terms.strata import StrataBuilder
from gpformula.design.terms.varying import VaryingBuilder
from gpformula.formula import tree

BUILDERS: dict[type, TermBuilder[Any]] = {
    tree.Linear: LinearBuilder(),
    tree.Product: GpBuilder(),
    tree.Varying: VaryingBuilder(),
    tree.Smooth: SmoothBuilder(),
    tree.Monotonic: MonotonicBuilder(),
    tree.Ar: ArBuilder(),
    tree.Car: CarBuilder(),
    tree.Strata: StrataBuilder(),
}
