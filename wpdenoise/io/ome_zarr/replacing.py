"""Whether a folder may be replaced by a result: only if nothing in it would be lost."""

import filecmp
import os
import re
import shutil
from collections.abc import Iterator
from pathlib import Path

from wpdenoise.errors import ImageError
from wpdenoise.io.ome_zarr import ARRAY_FILES, GROUP_FILES, OME_XML
from wpdenoise.io.ome_zarr.metadata import attributes_of
from wpdenoise.io.ome_zarr.reader import Image, images_of

_CHUNK = re.compile(r"c|(c\.)?\d+(\.\d+)*")
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}
_OME_KEYS = {"ome", "multiscales", "omero", "plate", "well", "_creator"}


def _is_renewed(old: Path, new: Path) -> bool:
    """A file that differs from the source's, and is the later one, has been edited."""
    return new.is_file() and (
        old.stat().st_mtime_ns < new.stat().st_mtime_ns or filecmp.cmp(old, new, shallow=False)
    )


def _lacking(
    target: Path, source: Path, arrays: set[Path], groups: set[Path], is_map: bool
) -> Iterator[str]:
    """Yield what `target` has and the result will not. `arrays` and `groups` are written anew."""
    for folder, folders, names in os.walk(target):
        here = Path(folder).relative_to(target)
        is_array = not arrays.isdisjoint([here, *here.parents])
        if here in groups:
            known = (attributes_of(source / here) or {}).keys() | _OME_KEYS
            own = attributes_of(target / here) or {}
            yield from (f"the attribute {key!r}" for key in own if key not in known)
        yield from (str(here / name) for name in folders if (target / here / name).is_symlink())
        for path in (here / name for name in sorted(set(names) - _LITTER)):
            if is_array:
                is_kept = path.name in ARRAY_FILES or bool(_CHUNK.fullmatch(path.name))
            elif here in groups and path.name in (*GROUP_FILES, ".zmetadata"):
                is_kept = True
            elif path == Path(OME_XML):  # it changes with the type of the samples
                is_kept = not is_map and (source / path).exists()
            else:
                is_kept = not is_map and _is_renewed(target / path, source / path)
            if not is_kept:
                yield str(path)


def check_replaceable(target: Path, source: Path, images: list[Image], *, is_map: bool) -> None:
    """`images` are the source's."""
    if not target.exists() or (target.is_dir() and not os.listdir(target)):
        return
    if not os.access(target, os.W_OK):
        raise ImageError("Permission denied")
    if target == source:
        return
    try:
        old_images = images_of(target)
    except (ImageError, NotADirectoryError):
        raise ImageError("exists and is no OME-Zarr image, so it is not replaced") from None
    own = {Path(image.group) for image in images}
    groups = own.union(*(group.parents for group in own))
    arrays = {
        Path(level.name) for each in old_images if Path(each.group) in own for level in each.levels
    }
    groups.update(*(array.parents for array in arrays))
    if lost := next(_lacking(target, source, arrays, groups, is_map), None):
        raise ImageError(f"holds {lost}, which the result will lack, so it is not replaced")


def copy_permissions(old: Path, new: Path) -> None:
    """Give `new` the modes of `old`. What has no counterpart there follows its root."""
    model = next((old / name for name in GROUP_FILES if (old / name).exists()), None)
    for folder, _, names in os.walk(new):
        twin = old / Path(folder).relative_to(new)
        for name in names:
            if like := twin / name if (twin / name).is_file() else model:
                shutil.copymode(like, Path(folder, name))
        shutil.copymode(twin if twin.is_dir() else old, folder)
