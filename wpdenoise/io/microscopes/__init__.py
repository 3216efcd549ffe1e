"""Microscopes' own formats. They are only read; results are OME-TIFF or OME-Zarr."""
