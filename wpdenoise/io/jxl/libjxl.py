"""Calling the libjxl that imagecodecs carries.

The wrapper in imagecodecs gives pixels alone. The colour description, the depth and the
orientation are inside the codestream, and need the library's own functions.
"""

import ctypes
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from ctypes import byref, c_double, c_float, c_int64, c_size_t, c_uint32, c_void_p
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np

_SUCCESS, _ERROR, _NEEDS_MORE, _NEEDS_BUFFER = 0, 1, 2, 5
_BASIC_INFO, _COLOUR, _FULL_IMAGE = 0x40, 0x100, 0x1000
_TYPES = {"float32": 0, "uint8": 2, "uint16": 3, "float16": 5}
_EFFORT_OPTION, _EFFORT = 0, 4
_AS_IN_CODESTREAM = (c_uint32 * 3)(1, 0, 0)


def _fields(*groups: tuple[Any, str]) -> list[tuple[str, Any]]:
    return [(name, kind) for kind, names in groups for name in names.split()]


class Info(ctypes.Structure):
    """JxlBasicInfo."""

    _fields_ = _fields(
        (c_uint32, "has_container width height bits exponent_bits"),
        (c_float, "intensity_target min_nits"),
        (c_uint32, "is_relative_to_display"),
        (c_float, "linear_below"),
        (c_uint32, "uses_original_profile has_preview has_animation orientation colours"),
        (c_uint32, "extra_channels alpha_bits alpha_exponent_bits premultiplied"),
        (c_uint32 * 33, "rest"),
    )


class Encoding(ctypes.Structure):
    """JxlColorEncoding."""

    _fields_ = _fields(
        (c_uint32, "space white_point"),
        (c_double * 2, "white_xy"),
        (c_uint32, "primaries"),
        (c_double * 6, "primaries_xy"),
        (c_uint32, "transfer"),
        (c_double, "gamma"),
        (c_uint32, "intent"),
    )


class _PixelFormat(ctypes.Structure):
    _fields_ = _fields((c_uint32, "samples type endianness"), (c_size_t, "align"))


class _ColourManager(ctypes.Structure):
    _fields_ = _fields((c_void_p * 8, "functions"))


@dataclass(frozen=True)
class Header:
    info: Info
    encoding: Encoding | None
    """The colour space, if numbers describe it."""
    icc: bytes | None


@cache
def library() -> Any:
    """Return None where imagecodecs has moved its extension, or links libjxl statically."""
    try:
        found = ctypes.CDLL(import_module("imagecodecs._jpegxl").__file__)
    except (ImportError, OSError):
        return None
    if not all(hasattr(found, name) for name in ("JxlGetDefaultCms", "JxlDecoderSetCms")):
        return None
    for name in ("JxlDecoderCreate", "JxlEncoderCreate", "JxlEncoderFrameSettingsCreate"):
        getattr(found, name).restype = c_void_p
    found.JxlGetDefaultCms.restype = ctypes.POINTER(_ColourManager)
    found.JxlEncoderDistanceFromQuality.restype = c_float
    return found


def _call(name: str, *arguments: Any) -> None:
    if getattr(library(), f"Jxl{name}")(*arguments) != _SUCCESS:
        raise ValueError(f"Jxl{name} failed")


@contextmanager
def _created(kind: str) -> Iterator[c_void_p]:
    handle = c_void_p(getattr(library(), f"Jxl{kind}Create")(None))
    try:
        yield handle
    finally:
        getattr(library(), f"Jxl{kind}Destroy")(handle)


def _buffer(pixels: np.ndarray) -> tuple[Any, ...]:
    layout = _PixelFormat(pixels.shape[2], _TYPES[pixels.dtype.name])
    return byref(layout), c_void_p(pixels.ctypes.data), c_size_t(pixels.nbytes)


def _read_colour(decoder: c_void_p, info: Info) -> Header:
    encoding, size = Encoding(), c_size_t()
    _call("DecoderGetICCProfileSize", decoder, 0, byref(size))
    icc = ctypes.create_string_buffer(size.value)
    _call("DecoderGetColorAsICCProfile", decoder, 0, icc, size)
    if library().JxlDecoderGetColorAsEncodedProfile(decoder, 0, byref(encoding)) == _SUCCESS:
        return Header(info, encoding, icc.raw)
    if not info.uses_original_profile:  # otherwise the pixels would come as linear sRGB
        _call("DecoderSetCms", decoder, library().JxlGetDefaultCms().contents)
        _call("DecoderSetOutputColorProfile", decoder, None, icc, size)
    return Header(info, None, icc.raw)


def decode(data: bytes, check: Callable[[Info], None]) -> tuple[np.ndarray, Header]:
    """Return the pixels as stored. `check` may refuse the picture before it is decoded."""
    info = Info()
    with _created("Decoder") as decoder:
        _call("DecoderSubscribeEvents", decoder, _BASIC_INFO | _COLOUR | _FULL_IMAGE)
        _call("DecoderSetKeepOrientation", decoder, 1)
        _call("DecoderSetInput", decoder, data, c_size_t(len(data)))

        def advance(expected: int) -> None:
            if (status := library().JxlDecoderProcessInput(decoder)) != expected:
                raise ValueError("it is cut short" if status == _NEEDS_MORE else "decoding failed")

        advance(_BASIC_INFO)
        _call("DecoderGetBasicInfo", decoder, byref(info))
        check(info)
        advance(_COLOUR)
        header = _read_colour(decoder, info)
        advance(_NEEDS_BUFFER)
        dtype = f"uint{8 if info.bits <= 8 else 16}"
        if info.exponent_bits or info.bits > 16:
            dtype = "float16" if info.bits == 16 else "float32"
        pixels = np.zeros((info.height, info.width, info.colours + bool(info.alpha_bits)), dtype)
        _call("DecoderSetImageOutBuffer", decoder, *_buffer(pixels))
        if dtype == "uint16":
            _call("DecoderSetImageOutBitDepth", decoder, _AS_IN_CODESTREAM)
        advance(_FULL_IMAGE)
    return pixels, header


def new_info() -> Info:
    info = Info()
    library().JxlEncoderInitBasicInfo(byref(info))
    return info


def encode(pixels: np.ndarray, header: Header, quality: int | None) -> bytes:
    """Return a file of the pixels, lossless without a `quality`. Alpha always is."""
    pixels, chunk, parts = np.ascontiguousarray(pixels), ctypes.create_string_buffer(2**20), []
    with _created("Encoder") as encoder:
        _call("EncoderSetBasicInfo", encoder, byref(header.info))
        if header.encoding is None:
            _call("EncoderSetICCProfile", encoder, header.icc, c_size_t(len(header.icc or b"")))
        else:
            _call("EncoderSetColorEncoding", encoder, byref(header.encoding))
        frame = c_void_p(library().JxlEncoderFrameSettingsCreate(encoder, None))
        _call("EncoderFrameSettingsSetOption", frame, _EFFORT_OPTION, c_int64(_EFFORT))
        if quality is None:
            _call("EncoderSetFrameLossless", frame, 1)
        else:
            distance = library().JxlEncoderDistanceFromQuality(c_float(min(quality, 99)))
            _call("EncoderSetFrameDistance", frame, c_float(distance))
            if header.info.alpha_bits:
                _call("EncoderSetExtraChannelDistance", frame, c_size_t(0), c_float(0))
        if pixels.dtype.kind == "u":
            _call("EncoderSetFrameBitDepth", frame, _AS_IN_CODESTREAM)
        _call("EncoderAddImageFrame", frame, *_buffer(pixels))
        library().JxlEncoderCloseInput(encoder)
        status = _NEEDS_MORE
        while status == _NEEDS_MORE:
            position, room = c_void_p(ctypes.addressof(chunk)), c_size_t(len(chunk))
            status = library().JxlEncoderProcessOutput(encoder, byref(position), byref(room))
            parts.append(chunk.raw[: len(chunk) - room.value])
    if status == _ERROR:
        raise ValueError("encoding failed")
    return b"".join(parts)
