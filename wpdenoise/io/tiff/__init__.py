"""TIFF."""

from wpdenoise.io.tiff.reader import read
from wpdenoise.io.tiff.writer import write

__all__ = ["read", "write"]
