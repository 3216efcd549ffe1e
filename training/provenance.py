"""What a run was made from, so that it never goes on from something else.

``python -m training.provenance PHOTOS`` prints the manifest of a folder of photographs.
"""

import ast
import csv
import hashlib
import json
import sys
from collections.abc import Iterable
from functools import cache
from pathlib import Path
from typing import Any

import click

from training.pictures import photograph_paths

MANIFEST = Path(__file__).with_name("photographs.csv")
_ROOT = Path(__file__).parents[1]
# The source and terms of each folder of the photographs that the bundled weights learned from.
_SOURCES = {
    "budgie": ("GitHub BuddiesOfBudgie/budgie-backgrounds", "CC0"),
    "cid22": ("Cloudinary's CID22, in GitHub imazen/codec-corpus", "CC BY-SA 4.0"),
    "clic2025": ("CLIC 2025, in GitHub imazen/codec-corpus", "Unsplash License"),
    "gb82": ("GitHub gianni-rosato/gb82-image-set", "CC0"),
    "lomiri": ("Debian's lomiri-wallpapers-16.04", "CC BY 4.0 or CC0"),
}


def file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _joint_hash(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


@cache
def photographs_hash(folder: Path) -> str:
    return _joint_hash(map(file_hash, photograph_paths(folder)))


def manifest_hash() -> str:
    """Return what `photographs_hash` gives for the photographs in the manifest."""
    with MANIFEST.open(encoding="utf-8", newline="") as file:
        return _joint_hash(row["sha256"] for row in csv.DictReader(file))


def code_hash(*modules: str) -> str:
    """Return a hash of some modules that ignores their comments and layout."""
    paths = (_ROOT / f"{module.replace('.', '/')}.py" for module in modules)
    return _joint_hash(ast.dump(ast.parse(path.read_bytes())) for path in paths)


def claim(product: Path, settings: dict[str, Any]) -> None:
    """Record what `product` is to be made from; or refuse it, if it was made from other things."""
    record, settings = product.with_suffix(".json"), json.loads(json.dumps(settings))
    if not product.exists():
        product.parent.mkdir(parents=True, exist_ok=True)
        record.write_text(json.dumps(settings, indent=2) + "\n", encoding="utf-8")
        return
    found = json.loads(record.read_bytes()) if record.exists() else {}
    if differing := [key for key in {**settings, **found} if found.get(key) != settings.get(key)]:
        raise SystemExit(
            f"{product}: was made with other {', '.join(differing)}; delete it to start again"
        )


@click.command()
@click.argument("photos", type=click.Path(exists=True, file_okay=False, path_type=Path))
def main(photos: Path) -> None:
    writer = csv.writer(sys.stdout, lineterminator="\n")
    writer.writerow(["file", "source", "terms", "sha256"])
    for path in photograph_paths(photos):
        name = path.relative_to(photos)
        writer.writerow([name.as_posix(), *_SOURCES.get(name.parts[0], ("", "")), file_hash(path)])


if __name__ == "__main__":
    main()
