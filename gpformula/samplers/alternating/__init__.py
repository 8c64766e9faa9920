"""`method="alternating"`: Markov chains that update hyperparameters and weights in turn.

docs/mathematics.md has the algorithm.
"""

from gpformula.samplers.alternating.sampler import Alternating

__all__ = ["Alternating"]
