"""JPEG XL."""

from wpdenoise.io.jxl.container import read, with_record, write

__all__ = ["read", "with_record", "write"]
