"""A fit as one file: a zip of JSON and .npy arrays, described in docs/saved-fits.md."""

from gpformula.results.storage.reading import load
from gpformula.results.storage.writing import save

__all__ = ["load", "save"]
