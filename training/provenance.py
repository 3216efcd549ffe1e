"""What a run was made from, so that it never goes on from something else."""

import ast
import hashlib
import json
from collections.abc import Iterable
from pathlib import Path
from typing import Any

from training.simulator.pictures import photograph_paths

MANIFEST = Path(__file__).with_name("pictures.csv")


def file_hash(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()


def _joint_hash(parts: Iterable[str]) -> str:
    return hashlib.sha256("\n".join(parts).encode()).hexdigest()


def pictures_hashes(folder: Path) -> dict[str, str]:
    return {
        name: _joint_hash(map(file_hash, photograph_paths(folder / name)))
        for name in ("free", "materials")
    }


def code_hash(*packages: str) -> str:
    """Return a hash of the training code, and of more, that ignores its comments and layout."""
    root = Path(__file__).parents[1]
    paths = [
        path for name in ("training", *packages) for path in sorted(root.glob(f"{name}/**/*.py"))
    ]
    return _joint_hash(ast.dump(ast.parse(path.read_bytes())) for path in paths)


def weights_hash(folder: Path) -> str:
    return _joint_hash(map(file_hash, sorted(folder.glob("*.npz"))))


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
