"""Camera raw: read through LibRaw, and written as DNG."""

from wpdenoise.io.raw.dng import with_record, write
from wpdenoise.io.raw.reader import read

__all__ = ["read", "with_record", "write"]
