"""The arguments of a model that its design does not otherwise keep, for fitting it again."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np
import pandas as pd

from gpformula.design.inputs.graphs import neighbour_weights
from gpformula.formula.tokens import tokenize


def _labels(values: Any) -> pd.Index:
    listed = list(values) if pd.api.types.is_list_like(values) else [values]
    return pd.Index(listed, dtype=object, tupleize_cols=False)


def _packed(value: Any) -> dict[str, Any] | None:
    """A copy of a table or of a dict of neighbours, in what a saved fit can hold."""
    if isinstance(value, Mapping):
        lists = neighbour_weights(value)
        parts = {"keys": _labels(value), "values": [_labels(areas) for areas, _ in lists]}
        weighted = any(weight != 1 for _, weights in lists for weight in weights)
        return parts | {"weights": [weights for _, weights in lists]} if weighted else parts
    if not isinstance(value, pd.DataFrame):
        return None
    axes = {"index": value.index.copy(deep=True), "columns": value.columns.copy(deep=True)}
    types = set(value.dtypes)
    if len(types) == 1 and isinstance(kind := types.pop(), np.dtype) and kind.kind in "biuf":
        return axes | {"data": value.to_numpy(copy=True)}
    return axes | {"values": [_labels(column) for _, column in value.items()]}


def _unpacked(parts: dict[str, Any]) -> Any:
    if "weights" in parts:
        lists = zip(parts["keys"], parts["values"], parts["weights"], strict=True)
        return {key: dict(zip(areas, weights, strict=True)) for key, areas, weights in lists}
    if "keys" in parts:
        return dict(zip(parts["keys"], map(list, parts["values"]), strict=True))
    if "data" in parts:
        return pd.DataFrame(**parts)
    frame = pd.DataFrame(dict(enumerate(map(list, parts["values"]))), index=parts["index"])
    return frame.set_axis(parts["columns"], axis=1)


@dataclass(frozen=True, eq=False)
class Request:
    """`priors` are by the keys that the user wrote. `tables` are those of `data2` in use."""

    priors: dict[str, str]
    tables: dict[str, dict[str, Any]]
    missing: str
    nl: bool = False

    @classmethod
    def of(
        cls,
        formula: Sequence[str],
        priors: Mapping[str, str] | None,
        data2: Mapping[str, Any] | None,
        missing: str,
        nl: bool = False,
    ) -> Self:
        names = {token.text for line in formula for token in tokenize(line)} if data2 else set()
        tables = {name: _packed(value) for name, value in (data2 or {}).items() if name in names}
        return cls(
            {key: str(text) for key, text in (priors or {}).items()},
            {name: parts for name, parts in tables.items() if parts},
            missing,
            nl,
        )

    @property
    def data2(self) -> dict[str, Any]:
        return {name: _unpacked(parts) for name, parts in self.tables.items()}
