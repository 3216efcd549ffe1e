from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from numpy.testing import assert_array_equal
from PIL import Image, ImageOps, PngImagePlugin
from PIL.ExifTags import Base

from tests.files import ICC, XMP, camera_exif, jpeg
from tests.images import load, rms, save, small_noisy
from wpdenoise import denoise
from wpdenoise.io.jxl import libjxl

needs_library = pytest.mark.skipif(libjxl.library() is None, reason="libjxl is linked statically")


def decoded(path):
    return imagecodecs.jpegxl_decode(Path(path).read_bytes())


@pytest.mark.parametrize("dtype", ["u1", "u2", "f2", "f4"])
@pytest.mark.parametrize("channels", [1, 3])
@pytest.mark.parametrize("hidden", [False, True])
def test_lossless_stays_lossless(cli, monkeypatch, dtype, channels, hidden):
    if hidden:
        monkeypatch.setattr(libjxl, "library", lambda: None)
    unit = {"u1": 1, "u2": 257}.get(dtype, 1 / 255)
    pixels = (small_noisy(channels) * float(unit)).astype(dtype)
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode(pixels, lossless=True))
    assert ("sRGB" in cli(f"denoise in.jxl out.jxl --sigma {15 * unit}").err) == hidden
    expected = denoise(pixels, sigma=15 * unit, channel_axis=-1 if channels == 3 else None)
    assert_array_equal(decoded("out.jxl"), expected, strict=True)


@needs_library
def test_depth_and_alpha_are_kept_when_lossy(cli):
    pixels = np.dstack([small_noisy(), small_noisy(1)]).astype(np.uint16) * 16
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode(pixels, lossless=True, bitspersample=12))
    cli("denoise in.jxl out.jxl --sigma 0 --quality 90")
    assert_array_equal(decoded("out.jxl")[..., 3], pixels[..., 3])
    assert 0 < rms(decoded("out.jxl"), pixels) < 16 * 15


@needs_library
@pytest.mark.parametrize("flags", ["", "--quality 98"])
def test_metadata_goes_there_and_back(cli, flags):
    # Red and blue swapped: no numbers describe this space, and a slip would show.
    icc = ICC.replace(b"rXYZ", b"?XYZ").replace(b"bXYZ", b"rXYZ").replace(b"?XYZ", b"bXYZ")
    save("in.webp", small_noisy(), lossless=True, icc_profile=icc, exif=camera_exif(), xmp=XMP)
    cli("denoise in.webp a.jxl --sigma 0", flags)
    cli("denoise a.jxl b.jxl --sigma 1")
    assert "note" not in cli("denoise b.jxl out.png --sigma 0").err
    with Image.open("out.png") as result:
        assert (result.info["xmp"], result.getexif()[Base.Make]) == (XMP, "Acme")
        assert result.info["icc_profile"] == icc or flags
        assert np.abs(np.mean(result, axis=(0, 1)) - small_noisy().mean(axis=(0, 1))).max() < 2


@needs_library
def test_a_recompressed_jpeg_keeps_its_orientation(cli):
    Path("in.jpg").write_bytes(jpeg(exif=camera_exif(6), subsampling=0))
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode_jpeg(Path("in.jpg").read_bytes()))
    cli("denoise in.jxl out.jxl --sigma 15")
    cli("denoise in.jxl out.png --sigma 0")
    with Image.open("in.jpg") as source, Image.open("out.png") as result:
        upright = np.asarray(ImageOps.exif_transpose(source))
        assert rms(ImageOps.exif_transpose(result), upright) < 4
    assert rms(decoded("out.jxl"), denoise(upright, sigma=15, channel_axis=-1)) < 5
    assert b"jbrd" not in Path("out.jxl").read_bytes()


@needs_library
def test_hdr_keeps_its_colour_space(cli):
    info = PngImagePlugin.PngInfo()
    info.add(b"cICP", bytes([9, 16, 0, 1]))
    save("in.png", small_noisy(), pnginfo=info)
    for step in ("in.png a.jxl", "a.jxl b.jxl", "b.jxl out.png"):
        cli("denoise --sigma 0", step)
    assert b"cICP\x09\x10" in Path("out.png").read_bytes()
    assert_array_equal(load("out.png"), small_noisy())


def test_frames_are_refused(cli):
    Path("in.jxl").write_bytes(imagecodecs.jpegxl_encode(np.stack([small_noisy()] * 2)))
    assert cli("denoise in.jxl out.jxl").failed_with(1, "in.jxl", "frames")
