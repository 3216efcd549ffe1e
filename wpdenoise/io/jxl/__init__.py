"""JPEG XL."""

from wpdenoise.io.jxl.container import read, write

__all__ = ["read", "write"]
