"""From `car()` to its block, with its labelled hyperparameters."""

from collections.abc import Iterator

from gpformula.columns import Need, Role
from gpformula.design.draft import Draft, Side
from gpformula.design.inputs.graphs import read_graph
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.priors.prior import Prior
from gpformula.design.terms.areal import Bym2, IntrinsicCar, ProperCar
from gpformula.design.terms.base import TermBuilder, declare_scale
from gpformula.errors import DataError, PriorError, suggestion
from gpformula.formula import tree
from gpformula.formula.printing import dependence_name


class CarBuilder(TermBuilder[tree.Car]):
    examples = ("car(W, gr=g)", 'car(W, gr=g, type="icar")', 'car(W, gr=g, type="bym2")')

    def needs(self, term: tree.Car, where: str) -> Iterator[Need]:
        yield Need(term.group, Role.FACTOR, where)

    def prior_classes(self, term: tree.Car) -> tuple[str, ...]:
        return "sdcar", "rhocar"

    def add(self, draft: Draft, side: Side, term: tree.Car) -> None:
        name, key = (
            side.prefix + dependence_name(term),
            f"areas of {term.group!r} in {term.matrix!r}",
        )
        draft.rows_for(name)
        if term.matrix not in draft.matrices:
            raise DataError(
                f"{name} needs the neighbours: pass data2={{{term.matrix!r}: ...}}."
                + suggestion(term.matrix, map(str, draft.matrices))
            )
        column = draft.schema.factors[term.group]
        labels, graph = read_graph(draft.matrices[term.matrix], term.matrix, column)
        draft.inputs[key] = Grouping((term.group,), tuple((label,) for label in labels))
        common = name, side.predictor, key, graph, declare_scale(draft, side, "sdcar")
        if term.type == "icar":
            draft.blocks.append(IntrinsicCar(*common))
            return
        default, bounds = Prior("uniform", (0.0, 1.0)), (0.0, 1.0)
        rho = draft.hyper(f"rhocar_{draft.tag}", side.classes("rhocar"), default, bounds=bounds)
        if term.type == "escar" and rho.start == 1:
            raise PriorError(f'{rho.label} must be below 1. For that limit write type="icar".')
        draft.blocks.append((Bym2 if term.type == "bym2" else ProperCar)(*common, rho.name))
