"""The folder beside a store in which it is built. One run at a time may work there."""

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import locket

from wpdenoise.common.errors import ImageError
from wpdenoise.io.ome_zarr import UNFINISHED, is_litter
from wpdenoise.io.ome_zarr.replacing import copy_permissions

_STORE, _OLD, _LOCK, _MARKS = "store", "old", "lock", "done-"


@dataclass(frozen=True)
class Workshop:
    target: Path

    @property
    def folder(self) -> Path:
        return self.target.with_name(self.target.name + UNFINISHED)

    @property
    def root(self) -> Path:
        """Where the arrays are. It is no store until it gets its groups, last of all."""
        return self.folder / _STORE

    def marks(self, run: str) -> Path:
        """Return the folder in which each finished block has an empty file."""
        return self.folder / f"{_MARKS}{run}"

    @property
    def has_progress(self) -> bool:
        return any(self.folder.glob(f"{_MARKS}*/*"))

    def can_go_on(self, run: str) -> bool:
        return self.marks(run).is_dir() and self.root.is_dir()

    @contextmanager
    def locked(self) -> Iterator[None]:
        """Hold the system's lock, which ends with the process. An empty workshop is removed."""
        names = self._names() if self.folder.exists() else ()
        if not all(name in (_STORE, _OLD, _LOCK) or name.startswith(_MARKS) for name in names):
            raise ImageError(f"{self.folder.name} is in the way, and is not wpdenoise's")
        self.folder.mkdir(exist_ok=True)
        lock = locket.lock_file(str(self.folder / _LOCK), timeout=0)
        try:
            lock.acquire()
        except locket.LockError:
            raise ImageError("another run is writing it") from None
        except OSError:  # some clusters' file systems have no locks
            lock = None
        try:
            if (self.folder / _OLD).exists() and not self.target.exists():  # killed between moves
                (self.folder / _OLD).rename(self.target)
            if self.target.is_dir():
                shutil.copymode(self.target, self.folder)
            yield
        finally:
            is_gone = self._remove_if_empty()
            if lock:
                lock.release()
            if not is_gone:  # Windows removes no open file
                self._remove_if_empty()

    def _names(self) -> list[str]:
        return [name for name in os.listdir(self.folder) if not is_litter(name)]

    def _remove_if_empty(self) -> bool:
        with suppress(OSError):
            if self._names() == [_LOCK]:
                shutil.rmtree(self.folder)
                return True
        return False

    def clear(self) -> None:
        for name in set(self._names()) - {_LOCK}:
            shutil.rmtree(self.folder / name)

    def deliver(self) -> None:
        if self.target.exists():
            copy_permissions(self.target, self.root)
            self.target.rename(self.folder / _OLD)
        self.root.rename(self.target)
        self.clear()
