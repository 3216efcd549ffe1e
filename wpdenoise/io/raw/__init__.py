"""Camera raw: read through LibRaw, and written as DNG."""

from wpdenoise.io.raw.dng import write
from wpdenoise.io.raw.reader import read

__all__ = ["read", "write"]
