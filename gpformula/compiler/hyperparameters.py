"""Hyperparameters in Stan: their declarations, their priors, and the weights' prior they imply."""

from functools import reduce

import numpy as np

from gpformula.compiler.program import Writer, comment, vector
from gpformula.compiler.roots import declare_root
from gpformula.design import VARIANCE_FLOOR, Design, KernelBlock, LinearBlock, TermBlock
from gpformula.design.blocks.residual import ResidualBlock
from gpformula.design.blocks.sparse import SparseBlock
from gpformula.design.priors.hypers import Hyper
from gpformula.kernels import Kernel
from gpformula.kernels.base import StanName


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
    for mixing in design.space.mixings:
        levels = writer.give(f"n_{mixing.name}", mixing.levels)
        logs, half = f"log_{mixing.name}", f"{mixing.nu} / 2"
        writer.parameters.append(
            f"vector<multiplier=sqrt(2 / {mixing.nu})>[{levels}] {logs};  // for Student-t levels"
        )
        writer.model.append(
            f"target += inv_gamma_lpdf(exp({logs}) | {half}, {half}) + sum({logs});"
        )


def _factor_variance(writer: Writer, kernel: Kernel, tag: str, refer: StanName) -> str | None:
    if expression := kernel.stan(tag, refer):
        return f"exp({writer.use(expression)})"
    return None if kernel.size == 1 else f"rep_vector(1, {writer.give(f'size_{tag}', kernel.size)})"


def _kernel_variance(writer: Writer, block: KernelBlock, tag: str) -> list[str]:
    def refer(name: str) -> str:
        return f"{name}[c]" if block.per_level else name

    kernels = block.inner if block.per_level or block.mixing else block.kernels
    factors = [f"exp(log_{block.mixing.name})"] if block.mixing else []
    for at, kernel in enumerate(kernels, start=1):
        if text := _factor_variance(
            writer, kernel, f"{tag}_{at}" if len(kernels) > 1 else tag, refer
        ):
            factors.append(text)
    if len(factors) > 1:
        writer.include("kronecker")
    shape = reduce(lambda a, b: f"kronecker({a}, {b})", factors or ["[1]'"])
    variance = f"square({refer(block.amplitude)}) * {shape}"
    if not block.per_level:
        return [f"vector[M_{tag}] v_{tag} = {variance};"]
    levels, width = writer.give(f"C_{tag}", block.copies), writer.give(f"K_{tag}", block.width)
    names = [block.amplitude, *(name for kernel in block.inner for name in kernel.parameters)]
    return [
        *(f"vector[{levels}] {name} = {vector(block.names_of(name))};" for name in names),
        f"vector[M_{tag}] v_{tag};",
        f"for (c in 1:{levels}) {{",
        f"  v_{tag}[((c - 1) * {width} + 1):(c * {width})] = {variance};",
        "}",
    ]


def _linear_variance(writer: Writer, block: LinearBlock, tag: str) -> list[str]:
    parts = []
    for ridge in dict.fromkeys(each.ridge for each in block.coefficients):
        variances = np.array([each.sd**2 * (each.ridge == ridge) for each in block.coefficients])
        name = writer.give(f"{'ridge' if ridge else 'variance'}_{tag}", variances, f"M_{tag}")
        parts.append(f"square({ridge}) * {name}" if ridge else name)
    return [f"vector[M_{tag}] v_{tag} = {' + '.join(parts)};"]


def _own_prior(writer: Writer, block: TermBlock, tag: str) -> list[str]:
    if isinstance(block, SparseBlock | ResidualBlock):  # their priors are stated elsewhere
        return [f"vector[M_{tag}] v_{tag} = rep_vector(0, M_{tag});"]
    if block.dense:
        return declare_root(writer, block, tag)
    return [f"vector[M_{tag}] v_{tag} = {writer.use(block.stan(tag))};"]


def variance_lines(writer: Writer, design: Design) -> list[str]:
    """Statements that end with `v`, the prior variance of every weight, and any dense roots."""
    lines = []
    for at, block in enumerate(design.blocks, start=1):
        writer.give(f"M_{at}", block.size, note=f"weights of {block.name}")
        lines.append(comment(f"Prior variances of {block.name}"))
        if isinstance(block, LinearBlock):
            lines += _linear_variance(writer, block, str(at))
        elif isinstance(block, KernelBlock) and not block.dense:
            lines += _kernel_variance(writer, block, str(at))
        else:
            assert isinstance(block, TermBlock)
            lines += _own_prior(writer, block, str(at))
    names = [f"v_{at + 1}" for at in range(len(design.blocks))]
    while len(names) > 1:  # pairwise, which keeps the nesting shallow
        pairs = [names[at : at + 2] for at in range(0, len(names), 2)]
        names = [f"append_row({', '.join(pair)})" if pair[1:] else pair[0] for pair in pairs]
    joined = names[0] if names else "rep_vector(0, 0)"
    return [*lines, f"vector[M] v = {joined} + {VARIANCE_FLOOR};  // the floor keeps 1 / v finite"]


def explicit_line(writer: Writer, design: Design, target: str) -> list[str]:
    """Puts the coefficients whose prior is not normal, and so are parameters, into `target`."""
    if not design.explicit:
        return []
    index = writer.give("explicit", np.array(list(design.explicit)) + 1)
    return [f"{target}[{index}] = {vector(design.explicit.values())};"]


def prior_mean(writer: Writer, design: Design) -> str:
    return writer.give("prior_mean", design.fixed_mean, "M")
