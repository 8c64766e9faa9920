"""A user's table as checked, typed columns.

Reading takes two passes. The first surveys how each column's values are written and fixes how the
column is read; the second reads it, drops incomplete rows and learns the levels. What either pass
finds can be merged across partitions, so one table gives one schema in memory and under Dask.
"""

from gpformula.columns.clock import WallClock
from gpformula.columns.needs import Need, Role
from gpformula.columns.reading import read_new
from gpformula.columns.rows import NewRows, Rows, Weightless, describe_rows
from gpformula.columns.schema import Schema
from gpformula.columns.sources import MemorySource, Source
from gpformula.columns.tables import column_names
from gpformula.columns.training.imputations import (
    Imputations,
    ImputedSource,
    first_table,
    naming_table,
    read_tables,
    tables_of,
)
from gpformula.columns.training.read import read_training
from gpformula.columns.training.weightless import Weight
from gpformula.columns.types.factors import FactorColumn
from gpformula.columns.types.numeric import NumberColumn, TimeColumn

__all__ = [
    "FactorColumn",
    "Imputations",
    "ImputedSource",
    "MemorySource",
    "Need",
    "NewRows",
    "NumberColumn",
    "Role",
    "Rows",
    "Schema",
    "Source",
    "TimeColumn",
    "WallClock",
    "Weight",
    "Weightless",
    "column_names",
    "describe_rows",
    "first_table",
    "naming_table",
    "read_new",
    "read_tables",
    "read_training",
    "tables_of",
]
