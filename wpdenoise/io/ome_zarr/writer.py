"""A store that is built beside its place, can be taken up again, and moves there when whole."""

import hashlib
import os
import shutil
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import zarr

from wpdenoise.errors import ImageError
from wpdenoise.io.ome_zarr import ARRAY_FILES, UNFINISHED, has_zarr_files
from wpdenoise.io.ome_zarr.reader import Level, groups_of
from wpdenoise.io.tiff.tags import ome_as_float

_OME_XML = "OME/METADATA.ome.xml"


def fingerprint(source: Path, settings: bytes) -> str:
    """Return a name for a run, which changes with its settings and with any file of its source."""
    digest = hashlib.sha256(settings)
    for folder, folders, names in os.walk(source, followlinks=True):
        folders.sort()
        for path in (Path(folder, name) for name in sorted(names)):
            status = path.stat()
            digest.update(
                repr((path.relative_to(source), status.st_size, status.st_mtime_ns)).encode()
            )
    return digest.hexdigest()[:32]


def write_block(array: Path, block: tuple[slice, ...], values: np.ndarray) -> None:
    zarr.open_array(array, mode="r+")[block] = values


def _create_as_float(model: Any, path: Path, fill: float) -> None:
    layout = {"dimension_names": getattr(model.metadata, "dimension_names", None)}
    if model.metadata.zarr_format == 2:
        layout["chunk_key_encoding"] = {"name": "v2", "separator": "/"}
    zarr.create_array(
        path,
        shape=model.shape,
        dtype=np.float32,
        chunks=model.chunks,
        shards=model.shards,
        compressors=model.compressors,
        fill_value=fill,
        zarr_format=model.metadata.zarr_format,
        attributes=dict(model.attrs),
        overwrite=True,
        **layout,
    )


@dataclass(frozen=True)
class Copy:
    """A store like `source`, with other values in its images. A map has nothing but those."""

    source: Path
    target: Path
    levels: list[Level]
    as_float: bool
    is_map: bool

    @property
    def _folder(self) -> Path:
        return self.target.with_name(self.target.name + UNFINISHED)

    @property
    def root(self) -> Path:
        """Where the arrays are. It is no store until `finish` gives it its groups."""
        return self._folder / "store"

    def marks(self, run: str) -> Path:
        """Return the folder in which each finished block has an empty file."""
        return self._folder / f"done-{run}"

    def check(self) -> None:
        is_taken = self.target.exists() and (not self.target.is_dir() or os.listdir(self.target))
        if is_taken and not has_zarr_files(self.target):
            raise ImageError("exists and is no Zarr store, so it is not replaced")
        if self.source in self.target.parents or self.target in self.source.parents:
            raise ImageError("one store cannot lie inside the other")
        names = os.listdir(self._folder) if self._folder.exists() else ()
        if not all(name in ("store", "old") or name.startswith("done-") for name in names):
            raise ImageError(f"{self._folder.name} is in the way, and is not wpdenoise's")

    def can_go_on(self, run: str) -> bool:
        return self.marks(run).is_dir() and self.root.is_dir()

    def begin(self, run: str) -> None:
        if self._folder.exists():
            shutil.rmtree(self._folder)
        self._folder.mkdir()
        for level in self.levels:
            old, new = self.source / level.name, self.root / level.name
            new.mkdir(parents=True, exist_ok=True)
            if self.as_float:
                model = zarr.open_array(old, mode="r")
                _create_as_float(model, new, 0.0 if self.is_map else float(model.fill_value or 0))
                continue
            for name in ARRAY_FILES:
                if (old / name).exists():
                    shutil.copyfile(old / name, new / name)
        self.marks(run).mkdir()

    def _copy_groups(self) -> None:
        for name, group in groups_of(self.source):
            attributes = group.attrs.asdict()
            attributes.get("ome", attributes).pop("omero", None)  # its windows are the image's
            if (self.root / name).is_dir():
                version = group.metadata.zarr_format
                new = zarr.open_group(self.root / name, mode="a", zarr_format=version)
                new.attrs.put(attributes)

    def _copy_the_rest(self) -> None:
        rewritten = {self.source / level.name for level in self.levels}
        for folder, folders, names in os.walk(self.source, followlinks=True):
            folders[:] = [name for name in folders if Path(folder, name) not in rewritten]
            new = self.root / Path(folder).relative_to(self.source)
            new.mkdir(exist_ok=True)
            for name in names:
                shutil.copyfile(Path(folder, name), new / name)
        if not self.as_float:
            return
        if (record := self.root / _OME_XML).exists():
            record.write_bytes(ome_as_float(record.read_bytes()))
        if zarr.open_group(self.root, mode="r").metadata.consolidated_metadata:
            zarr.consolidate_metadata(self.root)

    def finish(self) -> None:
        if self.is_map:
            self._copy_groups()
        else:
            self._copy_the_rest()
        if self.target.exists():
            self.target.rename(self._folder / "old")
        self.root.rename(self.target)
        shutil.rmtree(self._folder)
