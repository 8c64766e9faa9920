"""The Stan back ends, behind one interface."""

from gpformula.errors import Error, listing, suggestion
from gpformula.samplers.nuts.engines.base import Chains, Engine, Run
from gpformula.samplers.nuts.engines.cmdstan import CmdStanEngine
from gpformula.samplers.nuts.engines.embedded import StanliEngine

__all__ = ["Chains", "Engine", "Run", "choose_engine"]

_ENGINES: dict[str, type[Engine]] = {"stanli": StanliEngine, "cmdstan": CmdStanEngine}


def choose_engine(name: str) -> Engine:
    """The back end that `backend=name` asks for."""
    if not isinstance(name, str) or name not in _ENGINES:
        raise Error(
            f"backend must be one of {listing(_ENGINES)}, not {name!r}."
            + suggestion(str(name), _ENGINES)
        )
    return _ENGINES[name]()
