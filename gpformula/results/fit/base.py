"""What each group of the methods of `Fit` can read."""

from gpformula.results.fitted import Fitted
from gpformula.results.table_in_use import TableInUse


class Base:
    _fitted: Fitted

    @property
    def _table(self) -> TableInUse:
        raise NotImplementedError
