"""Writing a store like another: its arrays first, and then all the rest."""

import hashlib
import os
import shutil
import stat
from dataclasses import dataclass
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
import zarr

from wpdenoise.common.errors import FileError, ImageError
from wpdenoise.io.axes import CHANNELS
from wpdenoise.io.ome_xml import as_float
from wpdenoise.io.ome_zarr import ARRAY_FILES, OME_XML, RECORD_KEY, is_litter
from wpdenoise.io.ome_zarr.metadata import Attributes, groups_of, ome_of, reconsolidate, write_group
from wpdenoise.io.ome_zarr.reader import Image, read_block
from wpdenoise.io.ome_zarr.replacing import check_is_ours, check_replaceable
from wpdenoise.io.ome_zarr.seal import write_seal
from wpdenoise.io.ome_zarr.workshop import Workshop
from wpdenoise.version import __version__

_HOW_REDUCED = {
    "type": "mean",
    "metadata": {
        "description": "Each pixel is the mean of the area that it covers in the level before.",
        "method": "wpdenoise",
        "version": __version__,
    },
}
_WINDOW_SAMPLE = 256


def fingerprint(source: Path, settings: bytes) -> str:
    """Return a name for a run, which changes with its settings and with any file of its source."""
    digest = hashlib.sha256(settings + os.fsencode(os.path.realpath(source)))
    for folder, folders, names in os.walk(source, followlinks=True):
        folders.sort()
        for path in (Path(folder, name) for name in sorted(names) if not is_litter(name)):
            if not path.exists():
                raise FileError(f"{path}: is a link that leads nowhere")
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


def _window(root: Path, image: Image, channel: int) -> dict[str, float]:
    """Return a range in which to show a channel: that of a block in its middle."""
    *leading, height, width = image.levels[0].shape
    index = [
        min(channel, size - 1) if name == CHANNELS else size // 2
        for size, name in zip(leading, image.axes)
    ]
    middle = [
        slice(max(0, n // 2 - _WINDOW_SAMPLE), n // 2 + _WINDOW_SAMPLE) for n in (height, width)
    ]
    values = np.nan_to_num(read_block(root / image.levels[0].name, (*index, *middle)))
    low, high = min(0.0, float(values.min())), float(values.max()) or 1.0
    return {"min": low, "max": high, "start": low, "end": high}


@dataclass(frozen=True)
class Copy:
    """A store like `source`, with other values in its images. A map has nothing but those."""

    source: Path
    target: Path
    images: list[Image]
    as_float: bool
    is_map: bool
    overwrite: bool

    @property
    def workshop(self) -> Workshop:
        return Workshop(self.target)

    @property
    def _arrays(self) -> set[str]:
        return {level.name for image in self.images for level in image.levels}

    def check_apart(self) -> None:
        if self.source in self.target.parents or self.target in self.source.parents:
            raise ImageError("one store cannot lie inside the other")

    def check_replaceable(self) -> None:
        check_is_ours(self.target, self.overwrite)
        check_replaceable(self.target, self.source, self.images, is_map=self.is_map)

    def begin(self, run: str) -> None:
        self.workshop.clear()
        for name in self._arrays:
            old, new = self.source / name, self.workshop.root / name
            new.mkdir(parents=True, exist_ok=True)
            if self.as_float:
                model = zarr.open_array(old, mode="r")
                _create_as_float(model, new, 0.0 if self.is_map else float(model.fill_value or 0))
                continue
            for file in ARRAY_FILES:
                if (old / file).exists():
                    shutil.copyfile(old / file, new / file)
        self.workshop.marks(run).mkdir()

    def _copy_the_rest(self) -> None:
        root, rewritten = self.workshop.root, {self.source / name for name in self._arrays}
        for folder, folders, names in os.walk(self.source, followlinks=True):
            folders[:] = [name for name in folders if Path(folder, name) not in rewritten]
            new = root / Path(folder).relative_to(self.source)
            new.mkdir(exist_ok=True)
            for name in names:
                shutil.copy2(Path(folder, name), new / name)
                (new / name).chmod((new / name).stat().st_mode | stat.S_IWUSR)
        if self.as_float and (record := root / OME_XML).exists():
            record.write_bytes(as_float(record.read_bytes()))

    def _describe(self, ome: Attributes, images: list[Image]) -> None:
        """Change what a group says of its images to what is true of the new ones."""
        for pyramid, image in zip(ome["multiscales"], images):
            if len(image.levels) > 1:
                pyramid |= _HOW_REDUCED
            if self.is_map:
                pyramid["datasets"] = [
                    each
                    for each in pyramid["datasets"]
                    if str(PurePosixPath(image.group, each["path"])) not in image.others
                ]
        for number, channel in enumerate(ome.get("omero", {}).get("channels", ())):
            if self.is_map:
                channel["window"] = _window(self.workshop.root, images[0], number)

    def _write_groups(self, record: str) -> None:
        root, groups = self.workshop.root, dict(groups_of(self.source))
        changed = {root / name for name in self._arrays} if self.as_float else set()
        groups["."][RECORD_KEY] = record
        for name, attributes in groups.items():
            images = [image for image in self.images if image.group == name]
            if images:
                self._describe(ome_of(attributes), images)
            is_changed = (
                self.is_map or name == "." or any(len(image.levels) > 1 for image in images)
            )
            if is_changed and (root / name).is_dir():
                write_group(root / name, self.source / name, attributes)
                changed.add(root / name)
        for name in groups if changed else ():
            reconsolidate(root / name, changed)

    def complete(self, record: str) -> None:
        """Write all but the pixels. The store is then ready for its workshop to deliver."""
        self.check_replaceable()  # something may have been put there meanwhile
        if not self.is_map:
            self._copy_the_rest()
        self._write_groups(record)
        write_seal(self.workshop.root, self.images)
