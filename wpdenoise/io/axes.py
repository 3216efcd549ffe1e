"""Which of a file's planes follow one another, in depth or in time."""

import math
from dataclasses import dataclass

import numpy as np

from wpdenoise.common.errors import ImageError
from wpdenoise.common.grids import axes_apart

CHANNELS = "c"


@dataclass(frozen=True)
class Stack:
    planes: np.ndarray
    """The numbers of a document's planes, counted through its pages, laid out on their axes."""
    axes: tuple[str, ...]
    """What each axis may be called: "z", "t", "zt" for either, `CHANNELS`, or nothing."""

    def _free_axes(self) -> list[int]:
        sizes = enumerate(self.planes.shape)
        return [axis for axis, size in sizes if size > 1 and self.axes[axis] != CHANNELS]

    def names(self) -> list[str]:
        """Return a name of its own for each axis. Those that lack one take z, t or c, in turn."""
        long = [axis for axis, size in enumerate(self.planes.shape) if size > 1]
        free, names = ["z", "t", CHANNELS], [""] * self.planes.ndim
        for axis in sorted(long, key=lambda axis: (self.axes[axis] not in free, -axis))[:3]:
            names[axis] = self.axes[axis] if self.axes[axis] in free else free[0]
            free.remove(names[axis])
        return names

    def sizes(self) -> dict[str, int]:
        """Return the lengths of the axes, by their `names`. Too many axes count as one."""
        sizes = {name: size for name, size in zip(self.names(), self.planes.shape) if name}
        is_whole = math.prod(sizes.values()) == self.planes.size
        return sizes if is_whole else {"z": self.planes.size}

    def axis_called(self, name: str) -> int | None:
        free = self._free_axes()
        found = free if name == "pages" else [axis for axis in free if name in self.axes[axis]]
        return found[0] if len(found) == 1 else None

    def axis_across(self, name: str) -> int | None:
        """Channels may also be the only axis that there is, if that has no name."""
        if name != CHANNELS:
            return self.axis_called(name)
        long = {axis: self.axes[axis] for axis, size in enumerate(self.planes.shape) if size > 1}
        found = [axis for axis in long if long[axis] == CHANNELS or list(long.values()) == [""]]
        return found[0] if found else None

    def apart(self, along: int | None) -> tuple[int, ...]:
        """Return the axes on which each index is a channel of its own."""
        free = {axis: self.planes.shape[axis] for axis in self._free_axes()}
        unnamed = (axis for axis in axes_apart(free, along) if not self.axes[axis])
        return tuple(
            sorted({*unnamed, *(n for n, name in enumerate(self.axes) if name == CHANNELS)})
        )


def choices(stacks: list[Stack]) -> list[str]:
    """Return the values of `along` that suit a file, by their most telling names."""
    found = [
        name
        for name in ("z", "t", "pages")
        if any(stack.axis_called(name) is not None for stack in stacks)
    ]
    return [name for name in found if name != "pages"] or found


def axes_along(stacks: list[Stack], name: str) -> list[tuple[Stack, int]]:
    """Return each stack that has this axis, with the axis. Raise if there is none."""
    found = [(stack, axis) for stack in stacks if (axis := stack.axis_called(name)) is not None]
    if found:
        return found
    if others := choices(stacks):
        cause = "has more than one axis" if name == "pages" else f"has no {name} axis"
        raise ImageError(f"{cause}; use `along` {' or '.join(others)}")
    if any(stack._free_axes() for stack in stacks):
        raise ImageError(
            "has several axes without names, and one may be channels; "
            "save it as ImageJ or OME TIFF, or give an array to wpdenoise.denoise"
        )
    if any(stack.planes.size > 1 for stack in stacks):
        raise ImageError("its planes are marked as channels, which `along` never mixes")
    raise ImageError(
        "is a single image, so it has no axis to go `along`; a batch of files can be one series"
    )
