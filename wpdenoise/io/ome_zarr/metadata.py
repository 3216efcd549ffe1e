"""A store's JSON files, read and edited as such: zarr cannot open every array among them."""

import json
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath
from typing import Any

from wpdenoise.io.ome_zarr import has_zarr_files

Attributes = dict[str, Any]
_CONSOLIDATED = "consolidated_metadata"


def _load(path: Path) -> Any:
    return json.loads(path.read_bytes()) if path.is_file() else {}


def _save(path: Path, content: Any) -> None:
    path.write_text(json.dumps(content, indent=2), encoding="utf-8")


def attributes_of(folder: Path) -> Attributes | None:
    """Return a group's attributes; None for an array or a plain folder."""
    if node := _load(folder / "zarr.json"):
        return node.get("attributes") or {} if node["node_type"] == "group" else None
    is_group = has_zarr_files(folder) and not (folder / ".zarray").exists()
    return _load(folder / ".zattrs") if is_group else None


def ome_of(attributes: Attributes) -> Attributes:
    """Version 0.5 keeps its keys under "ome"."""
    return attributes.get("ome", attributes)


def groups_of(root: Path, name: str = ".") -> Iterator[tuple[str, Attributes]]:
    """Yield each group that is no label: the root, or the wells and fields of a plate too."""
    if (attributes := attributes_of(root / name)) is not None:
        yield name, attributes
        for child in sorted(os.listdir(root / name)):
            if child != "labels":
                yield from groups_of(root, str(PurePosixPath(name, child)))


def write_group(folder: Path, model: Path, attributes: Attributes) -> None:
    """Write a group with these attributes, in the Zarr version of the group `model`."""
    if (model / "zarr.json").exists():
        node = _load(folder / "zarr.json") or {"zarr_format": 3, "node_type": "group"}
        _save(folder / "zarr.json", node | {"attributes": attributes})
    else:
        _save(folder / ".zgroup", {"zarr_format": 2})
        _save(folder / ".zattrs", attributes)


def reconsolidate(folder: Path, changed: set[Path]) -> None:
    """Renew a group's copies of the metadata of those nodes below it that have `changed`."""
    if copies := (record := _load(folder / ".zmetadata")).get("metadata"):
        for key in copies:
            if (folder / key).parent in changed and not key.endswith(".zgroup"):
                copies[key] = _load(folder / key)
        _save(folder / ".zmetadata", record)
    if copies := ((node := _load(folder / "zarr.json")).get(_CONSOLIDATED) or {}).get("metadata"):
        for key, old in copies.items():
            if folder / key in changed:
                copies[key] = _load(folder / key / "zarr.json")
                if _CONSOLIDATED in old:  # nested groups are listed flat
                    copies[key][_CONSOLIDATED] = old[_CONSOLIDATED]
        _save(folder / "zarr.json", node)
