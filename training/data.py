"""Fetch and prepare the training pictures: ``python -m training.data FOLDER``."""

import csv
import io
import subprocess
import tempfile
from collections import defaultdict
from fnmatch import fnmatchcase
from pathlib import Path

import click
import imagecodecs
from PIL import Image, UnidentifiedImageError

from training.provenance import MANIFEST

_MOST_PIXELS, _MATERIAL_SIDE = 1_000_000, 320
_SUFFIXES = (".png", ".jxl", ".jpg", ".jpeg", ".webp", ".tga", ".tif")


def _git(*arguments: str | Path) -> bytes:
    done = subprocess.run(["git", *arguments], capture_output=True)
    if done.returncode:
        raise OSError(done.stderr.decode(errors="replace").strip().splitlines()[-1])
    return done.stdout


def _pictures_in(clone: Path) -> dict[str, str]:
    """Return the newest object for each path that a picture has ever had."""
    options = ["--all", "--reverse", "--raw", "--no-abbrev", "--no-renames", "--diff-filter=AM"]
    lines = _git("-C", clone, "-c", "core.quotePath=off", "log", *options, "--format=")
    changes = (line.split("\t") for line in lines.decode().splitlines() if line)
    return {f"/{path}": ids.split()[3] for ids, path in changes if path.lower().endswith(_SUFFIXES)}


def prepared(original: bytes, *, is_material: bool) -> Image.Image:
    """Return the middle of a material, or a photograph of at most a megapixel."""
    try:
        image = Image.open(io.BytesIO(original)).convert("RGB")
    except UnidentifiedImageError:
        image = Image.fromarray(imagecodecs.jpegxl_decode(original)).convert("RGB")
    if is_material:
        left, top = (max(0, side - _MATERIAL_SIDE) // 2 for side in image.size)
        width, height = (min(side, _MATERIAL_SIDE) for side in image.size)
        return image.crop((left, top, left + width, top + height))
    zoom = min(1, (_MOST_PIXELS / (image.width * image.height)) ** 0.5)
    size = round(zoom * image.width), round(zoom * image.height)
    return image.resize(size, Image.Resampling.LANCZOS)


def _fetch(repository: str, rows: list[dict[str, str]], folder: Path) -> None:
    """Only the history's names are cloned. Git then fetches each picture that is asked for."""
    with tempfile.TemporaryDirectory() as clone:
        _git("clone", "--bare", "--filter=blob:none", repository, clone)
        objects = _pictures_in(Path(clone))
        for row in rows:
            found = [name for path, name in objects.items() if fnmatchcase(path, row["pattern"])]
            if not found:
                continue
            original, path = _git("-C", clone, "cat-file", "blob", found[-1]), folder / row["file"]
            image = prepared(original, is_material=row["file"].startswith("materials/"))
            path.parent.mkdir(parents=True, exist_ok=True)
            image.save(path.with_suffix(".partial"), "JPEG", quality=97, subsampling=0)
            path.with_suffix(".partial").replace(path)


@click.command()
@click.argument("folder", type=click.Path(file_okay=False, path_type=Path))
@click.option("--manifest", default=MANIFEST, type=click.Path(exists=True, path_type=Path))
def main(folder: Path, manifest: Path) -> None:
    """Put the manifest's pictures into FOLDER. Those that are there already are left."""
    with manifest.open(encoding="utf-8", newline="") as file:
        rows = list(csv.DictReader(file))
    wanted = defaultdict(list)
    for row in (row for row in rows if not (folder / row["file"]).exists()):
        wanted[row["repository"]].append(row)
    for repository, each in wanted.items():
        try:
            _fetch(repository, each, folder)
        except (OSError, imagecodecs.JpegxlError) as error:
            click.echo(f"{repository}: {error}", err=True)
    missing = [row["file"] for row in rows if not (folder / row["file"]).exists()]
    click.echo(f"{folder} has {len(rows) - len(missing)} of the {len(rows)} pictures.")
    if missing:
        raise SystemExit(f"The first that is missing is {missing[0]}. Training works without some.")


if __name__ == "__main__":
    main()
