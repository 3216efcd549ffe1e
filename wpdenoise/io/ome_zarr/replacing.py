"""Whether a folder may be replaced by a result: only if nothing in it would be lost."""

import os
from collections.abc import Iterator
from pathlib import Path

from wpdenoise.common.atomic import copy_access
from wpdenoise.common.errors import ImageError
from wpdenoise.io.ome_zarr import GROUP_FILES, is_litter
from wpdenoise.io.ome_zarr.reader import Image, images_of
from wpdenoise.io.ome_zarr.seal import METADATA, arrays_of, hash_of, parts_of, read_seal
from wpdenoise.io.record import NO_RESULT


def _losses(
    target: Path, source: Path, old: list[Image], new: list[Image], is_map: bool
) -> Iterator[str]:
    """Yield what `target` has and the result will not."""
    groups = {image.group for image in new}
    arrays = arrays_of([image for image in old if image.group in groups])
    rewritten, seal = arrays.union(*(array.parents for array in arrays)), read_seal(target, old)
    for path in dict.fromkeys([*parts_of(target, arrays), *seal]):
        found, is_rewritten = (
            hash_of(target / path),
            path.parent in rewritten and path.name in METADATA,
        )
        is_renewed = is_rewritten or (not is_map and (source / path).is_file())
        if not is_renewed:
            if found or (target / path).is_symlink():
                yield f"holds {path}, which the result will lack"
        elif seal and found not in (seal.get(path), hash_of(source / path)):
            yield f"{path} was edited after it was written"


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


def check_is_ours(target: Path, overwrite: bool) -> None:
    if (images := _images_at(target)) and not (overwrite or read_seal(target, images)):
        raise ImageError(NO_RESULT)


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
