"""What LibRaw says of a raw file, and how it develops one."""

import os
import re
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from io import BytesIO
from threading import Lock
from typing import Any

import numpy as np
import rawpy
from threadpoolctl import threadpool_limits

from wpdenoise.common.errors import ImageError
from wpdenoise.common.sensor import Pattern
from wpdenoise.io.document import check_size
from wpdenoise.io.raw.levels import refined_blacks, trusted_up_to, white_of
from wpdenoise.io.raw.makers import PANASONIC

_COMPLAINT = re.compile(rb"unknown file: .*\n")
_SRGB_CURVE = (2.4, 12.92)
_XYZ_TO_SRGB = np.array(
    [[3.2406, -1.5372, -0.4986], [-0.9689, 1.8758, 0.0415], [0.0557, -0.2040, 1.0570]]
)
# EXIF's number for each of LibRaw's flips.
_ORIENTATIONS = (1, 2, 4, 3, 5, 8, 6, 7)
_PROBES = 10_000
_PIXEL_SHIFT_FRAMES = 4

_redirecting = Lock()


@dataclass(frozen=True)
class Frame:
    samples: np.ndarray
    """``(H, W, 1 or 3)``, with the masked borders."""
    visible: tuple[slice, slice]
    pattern: Pattern | None
    """From the top left of what is visible."""
    blacks: np.ndarray
    """For each pixel of the pattern."""
    white: int
    linear_to: int
    """The value up to which the sensor can be trusted."""
    neutral: np.ndarray
    """What grey reads as, under the camera's white balance."""
    matrix: np.ndarray | None
    """From XYZ to the camera's colours, in daylight. A DNG has its own."""
    crop: tuple[int, int, int, int] | None
    """The left, top, width and height that the camera would show, within what is visible."""
    pixel_aspect: float
    orientation: int
    preview: bytes | np.ndarray | None
    """A JPEG file, or RGB pixels."""


@contextmanager
def _without_complaints() -> Iterator[None]:
    """LibRaw prints what it also raises. Whatever else is printed meanwhile is passed on."""
    with _redirecting, ExitStack() as stack:
        with suppress(OSError):
            caught, stderr = stack.enter_context(tempfile.TemporaryFile()), os.dup(2)

            def restore() -> None:
                os.dup2(stderr, 2)
                os.close(stderr)
                caught.seek(0)
                with suppress(OSError):
                    os.write(2, _COMPLAINT.sub(b"", caught.read()))

            stack.callback(restore)
            os.dup2(caught.fileno(), 2)
        yield


@contextmanager
def _opened(data: bytes, max_megapixels: float = np.inf) -> Iterator[Any]:
    with rawpy.RawPy() as raw:
        try:
            with _without_complaints():
                raw.open_buffer(BytesIO(data))
                check_size(raw.sizes.raw_height * raw.sizes.raw_width, 1, max_megapixels)
                raw.unpack()
        except rawpy.LibRawFileUnsupportedError as error:
            raise ImageError("damaged camera raw file, or one that LibRaw does not know") from error
        except rawpy.LibRawError as error:
            raise ImageError("damaged or truncated camera raw file") from error
        yield raw


def _unsupported(sensor: str) -> ImageError:
    return ImageError(f"{sensor} is not supported; develop it to a 16-bit TIFF first")


def _cell(raw: Any) -> np.ndarray | None:
    """Return LibRaw's colour, in which 3 is the second green, for each pixel of the pattern."""
    sizes = raw.sizes
    if raw.color_desc[:3] != b"RGB" or raw.color_desc[3:] not in (b"G", b""):
        raise _unsupported(f"a sensor with the filters {raw.color_desc.decode()}")
    if sizes.height > sizes.raw_height or sizes.width > sizes.raw_width:
        raise _unsupported("a sensor with a diagonal grid")
    if raw.raw_type == rawpy.RawType.Stack or raw.num_colors == 1:
        return None
    try:
        period = len(raw.raw_pattern)
    except NotImplementedError as error:
        raise _unsupported("this sensor's pattern") from error
    top, left = sizes.top_margin, sizes.left_margin
    cell = np.array([[raw.raw_color(top + i, left + j) for j in range(12)] for i in range(12)])
    colours = np.where(cell == 3, 1, cell)
    if period not in (2, 4, 6) or set(colours.flat) != {0, 1, 2}:
        raise _unsupported("this sensor's pattern")
    if period == 4 and not np.array_equal(colours, np.tile(colours[:2, :2], (6, 6))):
        raise _unsupported("this sensor's pattern")
    return cell[:6, :6] if period == 6 else cell[:2, :2]


def _has_frame(data: bytes, number: int) -> bool:
    with rawpy.RawPy() as raw, suppress(rawpy.LibRawError), _without_complaints():
        raw.open_buffer(BytesIO(data))
        raw.set_unpack_params(shot_select=number)
        raw.unpack()
        return True
    return False


def _without_zeros(mosaic: np.ndarray) -> None:
    """Replace Panasonic's dead pixels, in place, with the mean of their own colour's nearest."""
    rows, columns = np.nonzero(mosaic == 0)
    padded = np.pad(mosaic, 2)
    around = np.array([padded[rows + i, columns + j] for i, j in ((0, 2), (4, 2), (2, 0), (2, 4))])
    mosaic[rows, columns] = np.rint(around.sum(axis=0) / np.count_nonzero(around, axis=0).clip(1))


def _neutral(raw: Any) -> np.ndarray:
    for factors in (raw.camera_whitebalance[:3], raw.daylight_whitebalance[:3]):
        if min(factors) > 0:
            return factors[1] / np.array(factors)
    return np.ones(3)


def _matrix(raw: Any) -> np.ndarray:
    """For old cameras LibRaw does not tell its matrix, so random colours are put through it."""
    if (known := raw.rgb_xyz_matrix[:3]).any():
        return known
    low, high = 0.2 * raw.white_level, 0.3 * raw.white_level
    raw.raw_image[...] = np.random.default_rng(0).uniform(low, high, raw.raw_image.shape)
    own, srgb = (
        raw.postprocess(
            half_size=True, no_auto_bright=True, gamma=(1, 1), output_bps=16, output_color=space
        ).reshape(-1, 3)[:_PROBES]
        for space in (rawpy.ColorSpace.raw, rawpy.ColorSpace.sRGB)
    )
    if np.array_equal(own, srgb):
        raise ImageError(
            "LibRaw does not know this camera's colours; upgrade rawpy, or convert the file "
            "with Adobe's DNG Converter first"
        )
    daylight = np.array([factor or 1 for factor in raw.daylight_whitebalance[:3]])
    return np.linalg.lstsq(srgb, own)[0].T @ _XYZ_TO_SRGB / daylight[:, None]


def _crop(sizes: Any) -> tuple[int, int, int, int] | None:
    left, top = sizes.crop_left_margin - sizes.left_margin, sizes.crop_top_margin - sizes.top_margin
    width, height = sizes.crop_width, sizes.crop_height
    fits = 0 <= left <= sizes.width - width and 0 <= top <= sizes.height - height
    return (left, top, width, height) if fits and width and height else None


def _preview(raw: Any) -> bytes | np.ndarray | None:
    with suppress(rawpy.LibRawError, NotImplementedError), _without_complaints():
        return raw.extract_thumb().data
    return None


def _samples(raw: Any) -> np.ndarray:
    return np.atleast_3d(raw.raw_image)[..., : raw.num_colors]


def read_frame(data: bytes, max_megapixels: float, *, is_dng: bool, model: str = "") -> Frame:
    with _opened(data, max_megapixels) as raw:
        cell, sizes = _cell(raw), raw.sizes
        if raw.raw_type == rawpy.RawType.Stack and not is_dng:
            raise _unsupported("raw data without a mosaic (Foveon, small raw or pixel shift)")
        if not is_dng and _has_frame(data, _PIXEL_SHIFT_FRAMES - 1):
            raise _unsupported("pixel shift")
        top, left, samples = sizes.top_margin, sizes.left_margin, _samples(raw).copy()
        visible = np.s_[top : top + sizes.height, left : left + sizes.width]
        blacks = np.array(raw.black_level_per_channel)
        blacks = blacks[None, :1] if cell is None else blacks[cell]
        white = raw.white_level if is_dng else white_of(raw, model)
        if data.startswith(PANASONIC):
            _without_zeros(samples[visible][..., 0])
        return Frame(
            samples=samples,
            visible=visible,
            pattern=None if cell is None else tuple(map(tuple, (cell - 2 * (cell == 3)).tolist())),
            blacks=blacks if is_dng else refined_blacks(blacks, samples, top, left),
            white=white,
            linear_to=trusted_up_to(raw, white, samples[visible]),
            neutral=_neutral(raw),
            crop=_crop(sizes),
            pixel_aspect=sizes.pixel_aspect,
            orientation=_ORIENTATIONS[sizes.flip % 8],
            preview=None if is_dng else _preview(raw),
            matrix=None if is_dng or cell is None else _matrix(raw),
        )


def develop(data: bytes, frame: Frame, pixels: np.ndarray, bits: int) -> np.ndarray:
    """Return the file in sRGB, neither turned nor brightened, with other visible pixels."""
    # On several threads, LibRaw interpolates X-Trans differently from run to run.
    with _opened(data) as raw, threadpool_limits(1, "openmp"):
        _samples(raw)[frame.visible] = pixels
        white = frame.white - min(raw.black_level_per_channel)
        return raw.postprocess(
            use_camera_wb=True,
            no_auto_bright=True,
            adjust_maximum_thr=0,
            user_sat=None if frame.white == raw.white_level else white,
            gamma=_SRGB_CURVE,
            output_bps=bits,
            user_flip=0,
        )
