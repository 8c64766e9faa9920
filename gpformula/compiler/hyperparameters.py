"""Hyperparameters in Stan: their declarations, their priors, and the weights' prior they imply."""

import numpy as np

from gpformula.compiler.program import Writer, comment, vector
from gpformula.compiler.roots import declare_root
from gpformula.design import VARIANCE_FLOOR, Design
from gpformula.design.priors.hypers import Hyper


def _bounds(writer: Writer, hyper: Hyper) -> str:
    bounds = [f"lower={hyper.after}"] if hyper.after else []
    for side, value in (("lower", hyper.lower), ("upper", hyper.upper)):
        if np.isfinite(value):
            bounds.append(f"{side}={writer.give(f'{side}_{hyper.name}', value) if value else 0}")
    return f"<{', '.join(bounds)}>" if bounds else ""


def in_data_units(writer: Writer, hyper: Hyper) -> str:
    text = f"{writer.give(f'unit_{hyper.name}', float(hyper.scale.unit))} * {hyper.name}"
    if hyper.scale.shift:
        return f"{writer.give(f'shift_{hyper.name}', float(hyper.scale.shift))} + {text}"
    return text


def declare_hyperparameters(writer: Writer, design: Design) -> None:
    writer.model.append("// Priors are stated in the data's units, parameters in internal ones.")
    for hyper in design.space.hypers:
        if hyper.prior.is_constant:
            writer.give(hyper.name, float(hyper.start), note=hyper.label)
            continue
        writer.parameters.append(
            f"real{_bounds(writer, hyper)} {hyper.name};  {comment(hyper.label)}"
        )
        if hyper.prior.law == "std_normal":
            continue
        if hyper.prior.law == "uniform":
            writer.model.append(f"// {hyper.name} is uniform between its bounds.")
            continue
        count = len(hyper.prior.arguments)
        prior = writer.give(
            f"prior_{hyper.name}", np.array(hyper.prior.arguments, float), str(count)
        )
        arguments = ", ".join(f"{prior}[{at + 1}]" for at in range(count))
        density = f"{hyper.prior.law}_lpdf({in_data_units(writer, hyper)} | {arguments})"
        writer.model.append(f"target += {density} + log(unit_{hyper.name});")
    if standard := [each.name for each in design.space.free if each.prior.law == "std_normal"]:
        writer.model.append(f"target += std_normal_lpdf({vector(standard)});")
    for mixing in design.space.mixings:
        levels = writer.give(f"n_{mixing.name}", mixing.levels)
        kind = f"vector<multiplier={mixing.stan_width}>[{levels}]"
        writer.parameters.append(f"{kind} log_{mixing.name};  // multipliers of weights' variances")
        writer.model.append(f"target += {mixing.stan_density};")


def variance_lines(writer: Writer, design: Design) -> list[str]:
    """Statements that end with `v`, the prior variance of every weight, and any dense roots."""
    lines = []
    for at, block, span in design.placed:
        tag = str(at + 1)
        writer.give(f"M_{tag}", span.stop - span.start, note=f"weights of {block.name}")
        prior = block.stan(tag)
        lines += [comment(f"Prior variances of {block.name}"), *prior.setup]
        if block.dense:
            lines += declare_root(writer, design.blocks[at], tag, writer.use(prior))
        else:
            lines.append(f"vector[M_{tag}] v_{tag} = {writer.use(prior)};")
    names = [f"v_{at + 1}" for at in range(len(design.blocks))]
    while len(names) > 1:  # pairwise, which keeps the nesting shallow
        pairs = [names[at : at + 2] for at in range(0, len(names), 2)]
        names = [f"append_row({', '.join(pair)})" if pair[1:] else pair[0] for pair in pairs]
    joined = names[0] if names else "rep_vector(0, 0)"
    return [*lines, f"vector[M] v = {joined} + {VARIANCE_FLOOR};  // the floor keeps 1 / v finite"]


def pinned_line(writer: Writer, design: Design, target: str) -> list[str]:
    """Puts the weights whose prior is not normal, which the parameters fix, into `target`."""
    lines: list[str] = []
    for at, block, span in (each for each in design.placed if each.block.pinned):
        index = writer.give(f"pinned_{at + 1}", span.start + np.array(list(block.pinned)) + 1)
        weights = block.stan_pinned(str(at + 1))
        lines += [*weights.setup, f"{target}[{index}] = {writer.use(weights)};"]
    return lines


def prior_mean(writer: Writer, design: Design) -> str:
    return writer.give("prior_mean", design.fixed_mean, "M")
