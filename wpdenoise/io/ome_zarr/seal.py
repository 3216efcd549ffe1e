"""The hashes that a result carries of its metadata and of the parts that were copied into it.

They lie in the folder of its first array, where readers of Zarr look only for what they know.
"""

import hashlib
import json
import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

from wpdenoise.io.ome_zarr import ARRAY_FILES, GROUP_FILES, is_litter
from wpdenoise.io.ome_zarr.reader import Image

METADATA = {*GROUP_FILES, *ARRAY_FILES}
_NAME = ".wpdenoise-hashes.json"
_CHUNK = re.compile(r"c|(c\.)?\d+(\.\d+)*")


def node_in(path: Path) -> Any:
    """Return what a file of metadata says, without its copies of other nodes' metadata."""
    with suppress(FileNotFoundError, NotADirectoryError):
        try:
            node = json.loads(path.read_bytes())
            return {key: value for key, value in node.items() if key != "consolidated_metadata"}
        except (ValueError, AttributeError):
            return {"unreadable": path.read_bytes().hex()}
    return {}


def hash_of(path: Path) -> str | None:
    """Return None for a file that is missing, or that says nothing."""
    if path.name in METADATA:
        text = json.dumps(node_in(path), sort_keys=True)
        return None if text == "{}" else hashlib.sha256(text.encode()).hexdigest()
    if not path.is_file():
        return None
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def parts_of(store: Path, arrays: set[Path]) -> Iterator[Path]:
    """Yield each file and link of a store, but for the pixels of these arrays."""
    for folder, folders, names in os.walk(store):
        here = Path(folder).relative_to(store)
        is_array = not arrays.isdisjoint([here, *here.parents])
        yield from (here / name for name in folders if (store / here / name).is_symlink())
        for name in sorted(names):
            is_derived = name == ".zmetadata" or is_litter(name)
            if not (is_derived or (is_array and (name == _NAME or _CHUNK.fullmatch(name)))):
                yield here / name


def arrays_of(images: list[Image]) -> set[Path]:
    return {Path(level.name) for image in images for level in image.levels}


def write_seal(store: Path, images: list[Image]) -> None:
    hashes = {path.as_posix(): hash_of(store / path) for path in parts_of(store, arrays_of(images))}
    (store / images[0].levels[0].name / _NAME).write_text(json.dumps(hashes), encoding="utf-8")


def read_seal(store: Path, images: list[Image]) -> dict[Path, str | None]:
    """A store that was written by something else has none."""
    with suppress(OSError, ValueError, TypeError):
        hashes = dict(json.loads((store / images[0].levels[0].name / _NAME).read_bytes()))
        return {Path(name): value for name, value in hashes.items()}
    return {}
