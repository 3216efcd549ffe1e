"""OME-Zarr. A store is a folder, which is read and written block by block, never as a document."""

import os
from pathlib import Path

UNFINISHED = ".partial"
RECORD_KEY = "wpdenoise"
OME_XML = "OME/METADATA.ome.xml"
GROUP_FILES = ("zarr.json", ".zgroup", ".zattrs")
ARRAY_FILES = ("zarr.json", ".zarray", ".zattrs")


def is_litter(name: str) -> bool:
    """Return whether a file is one that a desktop leaves in any folder that it shows."""
    return name in (".DS_Store", "Thumbs.db", "desktop.ini") or name.startswith("._")


def has_zarr_files(path: Path) -> bool:
    return any(os.path.isfile(path / name) for name in {*GROUP_FILES, *ARRAY_FILES})


def is_store(path: Path) -> bool:
    """Go by name too, so that a damaged store is reported, and not searched for pictures."""
    return has_zarr_files(path) or (path.suffix.lower() == ".zarr" and not os.path.isfile(path))
