"""The files of BIDS that say how an image was measured, and belong beside its result."""

import os
from collections.abc import Iterator
from functools import lru_cache
from pathlib import Path

from wpdenoise.common.atomic import atomic_write
from wpdenoise.common.errors import blaming
from wpdenoise.files.job import Job

SUFFIXES = (".json", ".bval", ".bvec", ".tsv", ".tsv.gz")
_OF_IMAGES = (".gz", ".bz2", ".ome")


@lru_cache(maxsize=8)
def _candidates(folder: Path, stamp: int) -> list[str]:
    return sorted(name for name in os.listdir(folder) if name.endswith(SUFFIXES))


def _stem(path: Path) -> str:
    path = path.with_suffix("") if path.suffix in _OF_IMAGES else path
    return path.stem.removesuffix(".ome")


def _applies(name: str, image: str) -> bool:
    """By BIDS's rule of inheritance, a file applies to the images that have all its entities."""
    *entities, suffix = name.partition(".")[0].split("_")
    *own_entities, own_suffix = image.split("_")
    entities = [each for each in entities if "-" in each]
    is_related = suffix == own_suffix or ".tsv" in name or not entities
    return is_related and set(entities) <= set(own_entities)


def _pairs(job: Job, out_dir: Path) -> Iterator[tuple[Path, Path]]:
    stem = _stem(job.source)
    for suffix in SUFFIXES:
        yield job.source.with_name(stem + suffix), job.output.with_name(_stem(job.output) + suffix)
    if stem.startswith("sub-"):
        for old, new in zip(job.source.absolute().parents, job.output.parents):
            if new.is_relative_to(out_dir):
                names = _candidates(old, old.stat().st_mtime_ns)
                yield from ((old / name, new / name) for name in names if _applies(name, stem))


def copy_sidecars(job: Job, out_dir: Path, *, overwrite: bool) -> list[str]:
    """Return the notes. A side-car can carry no record, so one that differs may be an original."""
    notes = []
    for old, new in dict(_pairs(job, out_dir)).items():
        if not old.is_file():
            continue
        with blaming(old):
            content = old.read_bytes()
        with blaming(new):
            if new.is_file() and new.read_bytes() == content:
                continue
            if new.exists() and not overwrite:
                notes.append(f"{new} differs from {old}, and is left; `overwrite=True` replaces it")
                continue
            with atomic_write(new) as file:
                file.write(content)
    return notes
