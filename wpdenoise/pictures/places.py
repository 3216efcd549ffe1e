"""Finding where the pictures of a raster lie."""

from dataclasses import dataclass

import numpy as np

from wpdenoise.pictures.raster import Raster

_ALL = slice(None)


@dataclass(frozen=True)
class Place:
    """Which samples of a raster make a picture, axis by axis."""

    plane: tuple[int, ...]
    channels: slice
    rows: slice
    columns: slice
    fills_channels: bool = False
    """Whether the result goes to every channel, as for grey stored as RGB."""

    def of(self, array: np.ndarray) -> np.ndarray:
        """View the picture's part of the raster's samples, or of an array like them."""
        return array[self.plane][self.rows, self.columns, self.channels]


def _is_grey(rgb: Raster) -> bool:
    for rows in (slice(None, None, 37), _ALL):  # a sample settles nearly every colour image
        first = rgb.samples[rows, :, 0]
        ignored = first != first if rgb.mask is None else (first != first) | ~rgb.mask[rows]
        if not all(((rgb.samples[rows, :, other] == first) | ignored).all() for other in (1, 2)):
            return False
    return True


def _has_empty_channel(rgb: np.ndarray) -> bool:
    planes = np.moveaxis(rgb, 2, 0)
    return any(
        (plane[::37] == plane[0, 0]).all() and (plane == plane[0, 0]).all() for plane in planes
    )


def find_places(raster: Raster) -> list[Place]:
    """Return the raster's pictures. Three channels are RGB if it allows; others go singly.

    So does RGB with an empty channel: it is a composite of stains, which share no noise. Grey
    stored as RGB is one picture, in the first channel.
    """
    places, count = [], raster.samples.shape[-1]
    for index in raster.planes():
        groups = [slice(channel, channel + 1) for channel in range(count)]
        is_rgb = raster.is_colour and count == 3
        if is_rgb and _is_grey(raster.plane(index)):
            places.append(Place(index, groups[0], _ALL, _ALL, fills_channels=True))
        elif is_rgb and not _has_empty_channel(raster.samples[index]):
            places.append(Place(index, _ALL, _ALL, _ALL))
        else:
            places += [Place(index, group, _ALL, _ALL) for group in groups]
    return places
