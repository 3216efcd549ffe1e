"""FITS, through astropy. Units (HDUs) that are not denoised are copied byte for byte."""

from wpdenoise.io.fits.reader import read
from wpdenoise.io.fits.writer import write

__all__ = ["read", "write"]
