"""Whether a folder may be replaced by a result: only if nothing in it would be lost."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from wpdenoise.common.atomic import copy_access
from wpdenoise.common.errors import ImageError
from wpdenoise.io.ome_zarr import GROUP_FILES, is_litter
from wpdenoise.io.ome_zarr.metadata import ome_of
from wpdenoise.io.ome_zarr.reader import Image, images_of
from wpdenoise.io.ome_zarr.seal import METADATA, arrays_of, hash_of, node_in, parts_of, read_seal


def _own_words(path: Path) -> Any:
    """Return the attributes in a file of metadata, but for how the levels were reduced."""
    node = node_in(path)
    attributes = node if path.name == ".zattrs" else node.get("attributes") or {}
    for pyramid in ome_of(attributes).get("multiscales", ()):
        for key in ("type", "metadata"):
            pyramid.pop(key, None)
    return attributes


def _losses(
    target: Path, source: Path, old: list[Image], new: list[Image], is_map: bool
) -> Iterator[str]:
    """Yield what `target` has and the result will not."""
    groups = {image.group for image in new}
    arrays = arrays_of([image for image in old if image.group in groups])
    rewritten, seal = arrays.union(*(array.parents for array in arrays)), read_seal(target, old)
    expected = seal or ([] if is_map else parts_of(source, arrays_of(new)))
    for path in dict.fromkeys([*parts_of(target, arrays), *expected]):
        found, is_rewritten = (
            hash_of(target / path),
            path.parent in rewritten and path.name in METADATA,
        )
        is_renewed = is_rewritten or (not is_map and (source / path).is_file())
        if not is_renewed:
            if found or (target / path).is_symlink():
                yield f"holds {path}, which the result will lack"
        elif (seal and found == seal.get(path)) or found == hash_of(source / path):
            continue
        elif seal:
            yield f"{path} was edited after it was written"
        elif not (is_rewritten and _own_words(target / path) == _own_words(source / path)):
            yield f"{path} differs from the input's, and may have been edited"


def _images_at(target: Path) -> list[Image]:
    """Return none if the place is free."""
    if not target.exists() or (target.is_dir() and all(map(is_litter, os.listdir(target)))):
        return []
    if not os.access(target, os.W_OK):
        raise ImageError("Permission denied")
    try:
        return images_of(target)
    except (ImageError, NotADirectoryError):
        raise ImageError("exists and is no OME-Zarr image, so it is not replaced") from None


def check_is_ours(target: Path) -> None:
    if (images := _images_at(target)) and not read_seal(target, images):
        raise ImageError("is no result of wpdenoise, so it is not replaced; choose another name")


def check_replaceable(target: Path, source: Path, images: list[Image], *, is_map: bool) -> None:
    """`images` are the source's."""
    if not (old_images := _images_at(target)) or target == source:
        return
    if loss := next(_losses(target, source, old_images, images, is_map), None):
        raise ImageError(f"{loss}, so it is not replaced; delete it, or choose another name")


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the modes and owners of `old`. What has no counterpart there follows its root."""
    model = next((old / name for name in GROUP_FILES if (old / name).exists()), None)
    for folder, _, names in os.walk(new):
        twin = old / Path(folder).relative_to(new)
        for name in names:
            if like := twin / name if (twin / name).is_file() else model:
                copy_access(like, Path(folder, name))
        copy_access(twin if twin.is_dir() else old, Path(folder))
