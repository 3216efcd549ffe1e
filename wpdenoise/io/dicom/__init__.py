"""DICOM, through pydicom. A result is a derived image, with all else of its source."""

from wpdenoise.io.dicom.reader import read
from wpdenoise.io.dicom.writer import write

__all__ = ["read", "write"]
