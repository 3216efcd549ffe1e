"""The windows of frames in which a long recording is taken. Each fades into the next."""

import math
from dataclasses import dataclass

# A window has so many frames; fewer if they are large, and so take too much room.
_LONGEST, _SHORTEST, _MOST_PIXELS = 96, 16, 2**26
# The fade begins after the frames that are neighbours of the last window's.
_DELAY, _FADE = 3, 8


@dataclass(frozen=True)
class Windows:
    total: int
    length: int
    """0 if the recording's frames are too large to be taken in windows."""

    @classmethod
    def of(cls, total: int, size: tuple[int, ...]) -> "Windows":
        length = min(_LONGEST, _MOST_PIXELS // math.prod(size) // _SHORTEST * _SHORTEST)
        return cls(total, length)

    @property
    def _count(self) -> int:
        """A short rest joins the last window."""
        return max(1, math.ceil(self.total / self.length - 0.5))

    def frames(self, number: int) -> range:
        start = number * self.length
        is_last = number == self._count - 1
        stop = self.total if is_last else start + self.length + _DELAY + _FADE
        return range(start, min(stop, self.total))

    def shares(self, frame: int) -> dict[int, float]:
        """Return the windows that have a say in a frame."""
        number = min(frame // self.length, self._count - 1)
        share = (frame - number * self.length - _DELAY + 1) / (_FADE + 1) if number else 1
        share = min(max(share, 0), 1)
        return {at: each for at, each in ((number - 1, 1 - share), (number, share)) if each}

    def around(self, frames: range) -> range:
        """Return all the frames that have a say in these."""
        first, last = min(self.shares(frames[0])), max(self.shares(frames[-1]))
        return range(self.frames(first).start, self.frames(last).stop)
