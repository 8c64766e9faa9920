"""What a saved fit may hold. The tags and the classes' field names are the file format."""

from collections.abc import Callable
from typing import Any

from gpformula.columns import (
    FactorColumn,
    ImputedSource,
    MemorySource,
    NumberColumn,
    Rows,
    Schema,
    TimeColumn,
    WallClock,
    Weightless,
)
from gpformula.columns.types.ends import EndColumn
from gpformula.design.blocks.kernel import KernelBlock
from gpformula.design.blocks.linear import Coefficient, LinearBlock, LinearMatrix
from gpformula.design.blocks.markov import MarkovBlock
from gpformula.design.blocks.warped import WarpedBlock
from gpformula.design.design import Design, Predictor, PriorRow
from gpformula.design.fields import CollapsedField, DenseField, SparseField
from gpformula.design.inputs.events import Entry, Status, Time
from gpformula.design.inputs.graphs import Graph
from gpformula.design.inputs.groupings import Grouping
from gpformula.design.inputs.interactions import Dummies, Interaction, Slope
from gpformula.design.inputs.quantities import FromOnset, Quantity
from gpformula.design.inputs.response import Censoring, ClassCodes, End, Outcome
from gpformula.design.inputs.splines import Spline
from gpformula.design.inputs.steps import TimeSteps
from gpformula.design.monotone.block import MonotoneBlock
from gpformula.design.nonlinear.expression import ExpressionMap, Input
from gpformula.design.observed import EachRow
from gpformula.design.priors.hypers import Hyper, Space
from gpformula.design.priors.mixtures import R2D2, Horseshoe, LaplaceMixture, StudentMixture
from gpformula.design.priors.prior import Prior
from gpformula.design.request import Request
from gpformula.design.survival.quadrature import Quadrature
from gpformula.design.terms.areal import Bym2, IntrinsicCar, ProperCar
from gpformula.design.terms.autoregression import LatentAr, ResidualAr
from gpformula.design.terms.correlated import CorrelatedBlock
from gpformula.design.terms.monotonic import MonotonicBlock, Rank, Steps
from gpformula.design.terms.smooths import SmoothBlock
from gpformula.design.units import Scale
from gpformula.families import Likelihood
from gpformula.families.hazards import HazardLikelihood
from gpformula.families.likelihood.mapped import MappedLikelihood
from gpformula.formula.tree import Apply, Column, Expansion, Number
from gpformula.kernels.centring import Centring
from gpformula.kernels.hilbert import Hilbert
from gpformula.kernels.levels import CompoundSymmetry, GivenCovariance, Identity, ZeroSum
from gpformula.kernels.markov import Markov
from gpformula.kernels.multipliers import After, Mask, Multiplier
from gpformula.kernels.periodic import Periodic
from gpformula.kernels.spectra import ExpQuad, Matern
from gpformula.kernels.sphere import Sphere
from gpformula.kernels.splines import Cubic, PenalisedSpline, ThinPlate
from gpformula.kernels.warped import Warped
from gpformula.results.fitted import Fitted
from gpformula.results.storage.sample import SavedSample
from gpformula.samplers.posterior import Importance, Posterior
from gpformula.samplers.settings import Settings
from gpformula.sizing.basis import BasisCheck

FORMAT = 3
SIGNATURE = "gpformula fit"
HEADER = "header.json"
CONTENTS = "fit.json"

#: A tag never changes, wherever its class moves and whatever it is renamed to.
RECORDS: dict[str, type] = {
    "fit": Fitted,
    "posterior": Posterior,
    "settings": Settings,
    "importance": Importance,
    "verdict": BasisCheck,
    "all_rows": MemorySource,
    "imputed_rows": ImputedSource,
    "sampled_rows": SavedSample,
    "rows": Rows,
    "weightless": Weightless,
    "wall_clock": WallClock,
    "schema": Schema,
    "number_column": NumberColumn,
    "end_column": EndColumn,
    "time_column": TimeColumn,
    "factor_column": FactorColumn,
    "design": Design,
    "request": Request,
    "likelihood": Likelihood,
    "mapped_likelihood": MappedLikelihood,
    "expression_map": ExpressionMap,
    "expression_input": Input,
    "outcome": Outcome,
    "class_codes": ClassCodes,
    "censoring": Censoring,
    "end": End,
    "event_time": Time,
    "status": Status,
    "entry": Entry,
    "each_row": EachRow,
    "quadrature": Quadrature,
    "hazard_likelihood": HazardLikelihood,
    "predictor": Predictor,
    "scale": Scale,
    "space": Space,
    "hyper": Hyper,
    "mixing": StudentMixture,
    "laplace_mixture": LaplaceMixture,
    "horseshoe": Horseshoe,
    "r2d2": R2D2,
    "prior": Prior,
    "prior_row": PriorRow,
    "column": Column,
    "number": Number,
    "apply": Apply,
    "expansion": Expansion,
    "quantity": Quantity,
    "from_onset": FromOnset,
    "grouping": Grouping,
    "dummies": Dummies,
    "spline": Spline,
    "interaction": Interaction,
    "slope": Slope,
    "linear_matrix": LinearMatrix,
    "coefficient": Coefficient,
    "linear_block": LinearBlock,
    "kernel_block": KernelBlock,
    "markov_block": MarkovBlock,
    "markov": Markov,
    "correlated_block": CorrelatedBlock,
    "smooth_block": SmoothBlock,
    "penalised_spline": PenalisedSpline,
    "cubic": Cubic,
    "thin_plate": ThinPlate,
    "monotonic_block": MonotonicBlock,
    "monotone_block": MonotoneBlock,
    "rank": Rank,
    "steps": Steps,
    "graph": Graph,
    "proper_car": ProperCar,
    "intrinsic_car": IntrinsicCar,
    "bym2": Bym2,
    "time_steps": TimeSteps,
    "residual_ar": ResidualAr,
    "latent_ar": LatentAr,
    "collapsed_field": CollapsedField,
    "dense_field": DenseField,
    "sparse_field": SparseField,
    "hilbert": Hilbert,
    "warped": Warped,
    "warped_block": WarpedBlock,
    "periodic": Periodic,
    "sphere": Sphere,
    "exp_quad": ExpQuad,
    "matern": Matern,
    "identity": Identity,
    "zero_sum": ZeroSum,
    "compound_symmetry": CompoundSymmetry,
    "given_covariance": GivenCovariance,
    "multiplier": Multiplier,
    "mask": Mask,
    "centring": Centring,
    "after": After,
}

#: Fields that a record has gained: by the format that first wrote one, the tag and the field's
#: name, what earlier formats meant. A function computes that from the record's other fields.
NEW_FIELDS: dict[tuple[int, str, str], Any] = {
    (2, "design", "request"): None,
    (2, "importance", "most_k"): 0.7,
    (2, "all_rows", "weightless"): None,
    (2, "time_column", "several_zones"): False,
    (2, "periodic", "clock"): None,
    **{(2, tag, "auto_form"): False for tag in ("hilbert", "periodic", "sphere")},
    (2, "fit", "format_1"): True,
    (3, "factor_column", "declared"): (),
    (3, "time_steps", "anchors"): None,
    (3, "schema", "optional"): (),
    (3, "request", "nl"): False,
    (3, "design", "row_map"): EachRow(),
    **{(3, tag, "onset"): None for tag in ("hilbert", "periodic", "sphere")},
    (3, "linear_block", "mixtures"): (),
    (3, "posterior", "problems"): (),
    (3, "posterior", "records"): (),
}

#: For a field that is renamed, removed or changed in meaning. By format and tag: from a record's
#: decoded fields in that format to those of the next.
MIGRATIONS: dict[tuple[int, str], Callable[[dict[str, Any]], dict[str, Any]]] = {}


def array_member(number: int) -> str:
    return f"arrays/{number}.npy"
