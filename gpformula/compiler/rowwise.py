"""The strategies that visit rows, transport and latent, with each basis held factored."""

from collections.abc import Sequence

import numpy as np

from gpformula.columns import Rows
from gpformula.compiler.hyperparameters import declare_hyperparameters, in_data_units
from gpformula.compiler.program import Program, Writer, comment
from gpformula.compiler.sparse import residual_likelihood
from gpformula.compiler.weights import Stage, write_weights
from gpformula.design import Design
from gpformula.design.design import Predictor
from gpformula.design.merging import merged_rows
from gpformula.kernels import Features

_HUGE = 1e30


def _predictor(
    writer: Writer, design: Design, predictor: Predictor, name: str, features: Features
) -> tuple[list[str], tuple[str, str] | None]:
    """Statements that make `name` all but the linear terms, and the matrix and weights of those."""
    offset = np.zeros(writer.data["N"]) + predictor.scale.shift + predictor.offset(features)
    lines = [f"vector[N] {name} = {writer.give(f'offset_{name}', offset, 'N')};"]
    linear, unit = None, predictor.scale.unit
    for at, block, span in design.placed:
        if block.predictor != predictor.name:
            continue
        tag = str(at + 1)
        weights = f"segment(w, {writer.give(f'first_{tag}', span.start + 1)}, M_{tag})"
        if (matrix := block.stan_matrix(features)) is not None:
            linear = writer.give(f"X_{tag}", unit * matrix, f"N, M_{tag}"), weights
        elif term := block.stan_term(tag, weights, features, unit):
            lines.append(f"{name} += {writer.use(term)};  {comment(block.name)}")
    return lines, linear


def rowwise_program(design: Design, rows: Rows, stages: Sequence[Stage] | None = None) -> Program:
    """Transport through `stages`, or latent without them."""
    likelihood, response, features, count, _ = merged_rows(design, rows)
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
    for at, key in enumerate(likelihood.inputs, 1):
        # Where an input is not finite, mu is its limit or does not read it.
        finite = np.nan_to_num(features[key], nan=1.0, posinf=_HUGE, neginf=-_HUGE)
        variables[key] = writer.give(f"input_{at}", finite, "N", key)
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
