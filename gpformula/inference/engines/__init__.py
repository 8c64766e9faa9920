"""The Stan back ends, behind one interface."""

from gpformula.errors import Error, listing, suggestion
from gpformula.inference.engines.base import Chains, Engine, Run
from gpformula.inference.engines.cmdstan import CmdStanEngine
from gpformula.inference.engines.diagnostics import convergence
from gpformula.inference.engines.embedded import StanliEngine

__all__ = ["Chains", "Engine", "Run", "choose_engine", "convergence"]

_ENGINES: dict[str, type[Engine]] = {"stanli": StanliEngine, "cmdstan": CmdStanEngine}


def choose_engine(name: str) -> Engine:
    """The back end that `backend=name` asks for."""
    if not isinstance(name, str) or name not in _ENGINES:
        raise Error(
            f"backend must be one of {listing(_ENGINES)}, not {name!r}."
            + suggestion(str(name), _ENGINES)
        )
    return _ENGINES[name]()
