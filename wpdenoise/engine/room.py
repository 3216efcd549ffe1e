"""How much memory the work on a picture may spend on speed."""

from dataclasses import dataclass, replace

from wpdenoise.nn.memory import return_freed_memory
from wpdenoise.pictures.picture import Picture

_SMALL_SAMPLES, _FULL_WIDTH_SAMPLES, _LEAST_WIDTH = 12_000_000, 36_000_000, 0.5
# Beyond this, the search for motion leaves much freed memory that the second pass cannot reuse.
_SMALL_FRAME_PIXELS = 2_000_000
# The halved picture is held too.
_WIDTH_WHEN_HALVED = 0.7


@dataclass(frozen=True)
class Room:
    width: float = 1
    """The share of its full width that a region may have."""
    has_tall_bands: bool = False
    is_tight: bool = False
    """Whether freed memory is handed back between steps, which costs page faults."""

    def tidy(self) -> None:
        if self.is_tight:
            return_freed_memory()

    def for_half(self) -> "Room":
        return self if self.width == 1 else replace(self, width=_WIDTH_WHEN_HALVED * self.width)


def room_beside(picture: Picture, *, searches: bool = False, is_frame: bool = False) -> Room:
    height, width, _ = picture.pixels.shape
    samples = picture.pixels.size
    return Room(
        width=max(_LEAST_WIDTH, min(1, _FULL_WIDTH_SAMPLES / samples)),
        has_tall_bands=samples <= _SMALL_SAMPLES and not (searches or is_frame),
        is_tight=samples > _FULL_WIDTH_SAMPLES
        or (is_frame and height * width > _SMALL_FRAME_PIXELS),
    )
