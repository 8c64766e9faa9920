"""The back end that runs a user's own CmdStan.

cmdstanpy finds the installation, and stanio writes and reads the files. `make` and the chains are
started here, because `CmdStanModel` changes the whole process's working directory and environment,
reports progress only to its own bars, and waits for its chains after an interrupt.
"""

from gpformula.samplers.nuts.engines.cmdstan.engine import CmdStanEngine

__all__ = ["CmdStanEngine"]
