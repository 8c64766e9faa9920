"""Which columns a formula reads, and as what."""

from dataclasses import replace

from gpformula.columns import Need, Role, Weight
from gpformula.design.inputs.quantities import Quantity, is_stateless
from gpformula.design.inputs.response import ADDITIONS
from gpformula.design.terms.base import quantity_needs
from gpformula.design.terms.registry import BUILDERS
from gpformula.formula import columns_of, show, tree

# For some additions: how the argument is written, and its role if it is a bare column.
_USES = {
    "cens": ("cens({})", Role.FACTOR),
    "upper": ("cens(..., {})", Role.INTERVAL_END),
    "lb": ("trunc(lb={})", Role.BOUND),
    "ub": ("trunc(ub={})", Role.BOUND),
}


def weight_of(left: tree.LeftSide) -> Weight | None:
    """The weight, if each row's own columns can make it 0."""
    if left.weights is None or not columns_of(left.weights) or not is_stateless(left.weights):
        return None
    needs = quantity_needs(left.weights, f"weights({show(left.weights)})", Role.QUANTITY)
    return Weight(tuple(needs), Quantity(left.weights, {}).unchecked)


def needs_of(formula: tree.Formula, classes: bool) -> list[Need]:
    """`classes` says that the family's response is a factor."""
    left = formula.left
    response = quantity_needs(
        left.response, "the response", Role.FACTOR if classes else Role.QUANTITY
    )
    needs = [replace(need, classes=need.role is Role.FACTOR) for need in response]
    for each in filter(None, (left.status, left.start)):
        needs += quantity_needs(each, "Surv()", Role.QUANTITY)
    for name in ADDITIONS:
        if (expression := getattr(left, name)) is not None:
            usage, bare = _USES.get(name, (name + "({})", Role.QUANTITY))
            needs += quantity_needs(expression, usage.format(show(expression)), bare)
    for name in formula.nonlinear.columns if formula.nonlinear else ():
        needs.append(Need(name, Role.QUANTITY, "the non-linear expression"))
    for right in (formula.right, *(side for _, side in formula.others)):
        for term in right.terms:
            needs += BUILDERS[type(term)].needs(term, show(term))
        for offset in right.offsets:
            needs += quantity_needs(offset, f"offset({show(offset)})", Role.QUANTITY)
    return needs
