"""From a colour sensor's mosaic to RGB. Every pixel keeps its own sample, in its own colour."""

import numpy as np

RED, GREEN, BLUE = range(3)
REACH = 6


def colours_of(pattern: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Return the colour of each pixel, for a pattern that repeats from the top left."""
    counts = [-(-side // period) for side, period in zip(shape, pattern.shape)]
    return np.tile(pattern.astype(np.uint8), counts)[: shape[0], : shape[1]]


def is_bayer(pattern: np.ndarray) -> bool:
    diagonals = sorted(sorted(np.diag(each).tolist()) for each in (pattern, pattern[::-1]))
    return pattern.shape == (2, 2) and diagonals == [[RED, BLUE], [GREEN, GREEN]]


def _malvar(mosaic: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Interpolate with the linear 5×5 filters of Malvar, He and Cutler (2004)."""
    padded, (height, width) = np.pad(mosaic, 2, "reflect"), mosaic.shape
    planes = np.empty((3, height, width), mosaic.dtype)
    for row, column in np.ndindex(2, 2):

        def total(*offsets: tuple[int, int], top: int = row, left: int = column) -> np.ndarray:
            parts = [
                padded[2 + top + i : 2 + height + i : 2, 2 + left + j : 2 + width + j : 2]
                for i, j in offsets
            ]
            return sum(parts[1:], parts[0])

        own, corners = total((0, 0)), total((-1, -1), (-1, 1), (1, -1), (1, 1))
        across, down = total((0, -1), (0, 1)), total((-1, 0), (1, 0))
        far_across, far_down = total((0, -2), (0, 2)), total((-2, 0), (2, 0))
        colour, rgb = pattern[row, column], planes[:, row::2, column::2]
        rgb[colour] = own
        if colour == GREEN:
            common = 5 * own - corners
            rgb[pattern[row, 1 - column]] = (common + 4 * across - far_across + far_down / 2) / 8
            rgb[pattern[1 - row, column]] = (common + 4 * down - far_down + far_across / 2) / 8
        else:
            far = far_across + far_down
            rgb[GREEN] = (4 * own + 2 * (across + down) - far) / 8
            rgb[RED + BLUE - colour] = (6 * own + 2 * corners - 1.5 * far) / 8
    return planes


def _smoothed(plane: np.ndarray) -> np.ndarray:
    """Blur with a binomial kernel of 7×7, which holds every colour of any usual pattern."""
    plane = np.pad(plane, 3)
    for _ in range(6):
        plane = plane[1:] + plane[:-1]
        plane = plane[:, 1:] + plane[:, :-1]
    return plane


def _with_own_detail(mosaic: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Give all three colours their low frequencies, and the detail of the one that was sampled."""
    colours = colours_of(pattern, mosaic.shape)
    sampled = [(colours == colour).astype(mosaic.dtype) for colour in (RED, GREEN, BLUE)]
    planes = np.stack(
        [_smoothed(mosaic * each) / np.maximum(_smoothed(each), 1) for each in sampled]
    )
    return planes + (mosaic - np.choose(colours, planes))


def demosaic(mosaic: np.ndarray, pattern: np.ndarray) -> np.ndarray:
    """Return RGB planes ``(3, H, W)`` for a float mosaic ``(H, W)``."""
    is_roomy = min(mosaic.shape) > 2
    return (_malvar if is_bayer(pattern) and is_roomy else _with_own_detail)(mosaic, pattern)


def sampled(planes: np.ndarray, pattern: np.ndarray, region: tuple[slice, slice]) -> np.ndarray:
    """Return the mosaic ``(1, h, w)`` that a region's RGB planes would give."""
    mosaic, period = np.empty_like(planes[:1]), len(pattern)
    own = np.roll(pattern, [-axis.start for axis in region], (0, 1))
    for (row, column), colour in np.ndenumerate(own):
        mosaic[0, row::period, column::period] = planes[colour, row::period, column::period]
    return mosaic
