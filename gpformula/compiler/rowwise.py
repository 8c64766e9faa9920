"""The strategies that visit rows, transport and latent, with each basis held factored."""

from collections.abc import Sequence

import numpy as np

from gpformula.arrays import distinct_rows
from gpformula.columns import Rows
from gpformula.compiler.hyperparameters import declare_hyperparameters, in_data_units
from gpformula.compiler.program import Program, Writer, comment
from gpformula.compiler.sparse import field_term, residual_likelihood
from gpformula.compiler.weights import Stage, write_weights
from gpformula.design import Design, TermBlock
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.design import Predictor
from gpformula.design.merging import merged_rows
from gpformula.kernels import Features


def _kernel_term(
    writer: Writer, block: TermBlock, tag: int, weights: str, features: Features, unit: float
) -> str:
    """The term at every row: evaluated at its distinct inputs, then indexed."""
    cell, first = distinct_rows((features[key] for key in block.keys), writer.data["N"])
    basis = unit * block.inner_basis({key: features[key][first] for key in block.keys})
    level = features[block.outer.key][first] if block.outer else np.zeros(len(first), dtype=int)
    # Cells outside a mask all stand for zero, so one of them serves.
    alike = np.arange(len(first))
    if (blank := ~basis.any(axis=1)).any():
        alike[blank] = blank.argmax()
    kept = np.unique(alike)
    kept = kept[np.argsort(level[kept], kind="stable")]
    place = np.empty(len(first), dtype=int)
    place[kept] = np.arange(len(kept))
    name = writer.give(f"basis_{tag}", basis[kept], note=f"{block.name} at its distinct inputs")
    index = writer.give(f"cell_{tag}", place[alike][cell] + 1, "N")
    if block.outer is None:
        return f"({name} * {weights})[{index}]"
    runs = f"to_matrix({weights}, cols_{name}, M_{tag} %/% cols_{name})"
    curves = writer.use(block.outer.stan_levels(str(tag), runs))
    if block.width == 1:
        levels = writer.give(f"level_{tag}", level[kept] + 1, f"rows_{name}")
        return f"({name}[:, 1] .* to_vector({curves})[{levels}])[{index}]"
    writer.include("by_level")
    counts = np.bincount(level[kept] + 1, minlength=block.outer.levels + 1)
    return f"by_level({name}, {curves}, {writer.give(f'ends_{tag}', np.cumsum(counts))})[{index}]"


def _predictor(
    writer: Writer, design: Design, predictor: Predictor, name: str, features: Features
) -> tuple[list[str], tuple[str, str] | None]:
    """Statements that make `name` all but the linear terms, and the matrix and weights of those."""
    offset = np.zeros(writer.data["N"]) + predictor.scale.shift + predictor.offset(features)
    lines = [f"vector[N] {name} = {writer.give(f'offset_{name}', offset, 'N')};"]
    linear, unit = None, predictor.scale.unit
    for tag, (block, span) in enumerate(zip(design.blocks, design.spans, strict=True), start=1):
        if block.predictor != predictor.name:
            continue
        weights = f"segment(w, {writer.give(f'first_{tag}', span.start + 1)}, M_{tag})"
        if isinstance(block, ResidualBlock):
            continue
        if isinstance(block, SparseBlock):
            term = field_term(writer, block, tag, weights, features, unit)
            lines.append(f"{name} += {term};  {comment(block.name)}")
        elif isinstance(block, TermBlock):
            term = _kernel_term(writer, block, tag, weights, features, unit)
            lines.append(f"{name} += {term};  {comment(block.name)}")
        else:
            linear = writer.give(f"X_{tag}", unit * block.basis(features), f"N, M_{tag}"), weights
    return lines, linear


def rowwise_program(design: Design, rows: Rows, stages: Sequence[Stage] | None = None) -> Program:
    """Transport through `stages`, or latent without them."""
    likelihood, response, features, count = merged_rows(design, rows)
    writer = Writer()
    writer.give("N", count, note="rows, with repeats merged where the likelihood allows")
    writer.give("M", design.size, note="weights")
    declare_hyperparameters(writer, design)
    write_weights(writer, design, stages)

    names = [predictor.name for predictor in design.predictors]
    variables = {name: "mu" if name == "mu" else f"eta_{at}" for at, name in enumerate(names, 1)}
    linear = {}
    for predictor in design.predictors:
        name = variables[predictor.name]
        lines, linear[name] = _predictor(writer, design, predictor, name, features)
        writer.model += [comment(f"{predictor.name} on the scale of its link"), *lines]
    for name in design.scalars:
        variables[name] = f"{name}_in_data_units"
        hyper = design.space.by_name[name]
        writer.model.append(f"real {variables[name]} = {in_data_units(writer, hyper)};")
    main = linear.get("mu")
    if lines := residual_likelihood(writer, design, features, response.values, main):
        writer.model += lines
        return writer.finish("latent", "The weights are non-centred, and the residuals whitened.")
    family = likelihood.stan(response, variables, (main[0], "mu", main[1]) if main else None)
    for name, part in linear.items():
        if part and not (name == "mu" and family.uses_glm):
            writer.model.append(f"{name} += {part[0]} * {part[1]};  // the linear terms")
    writer.functions[family.functions] = None
    writer.declarations += family.declarations
    writer.data.update(family.data)
    writer.model += family.statements
    if stages is None:
        return writer.finish("latent", "The weights are non-centred.")
    return writer.finish("transport", "The weights are whitened by a quadratic pilot likelihood.")
