"""Formula tree plus columns to a frozen Design, which evaluates any rows."""

from gpformula.design.blocks.base import Block, TermBlock
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.linear import LinearBlock
from gpformula.design.blocks.roots import VARIANCE_FLOOR, Root
from gpformula.design.blocks.warped import WarpedBlock
from gpformula.design.build import build_design
from gpformula.design.design import Design, GpFactor, KernelPosition

__all__ = [
    "VARIANCE_FLOOR",
    "Block",
    "Design",
    "GpFactor",
    "KernelBlock",
    "KernelPosition",
    "LinearBlock",
    "Root",
    "TermBlock",
    "WarpedBlock",
    "build_design",
]
