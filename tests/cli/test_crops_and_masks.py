"""A crop shows nothing of the rest, and a mask is read as its maker meant it."""

import struct
from pathlib import Path

import numpy as np
import pytest
import tifffile
from PIL import Image, PngImagePlugin
from PIL.ExifTags import IFD, Base

from tests.files import XMP_PREFIX, directory, jpeg, pointing_xmp, segment, text
from tests.images import load, rms, save, small_noisy

SECRET = b"the whole scene"
RIGHT = np.tile(np.arange(48) >= 24, (40, 1))


def exif_with_thumbnail():
    def number(value):
        return 4, 1, struct.pack("<I", value)

    main = directory("<", 8, [text(271, b"Acme"), (34665, *number(100))])
    main = main[:26] + struct.pack("<I", 200) + main[30:]
    own = directory("<", 100, [(37500, 7, len(SECRET), SECRET), (40962, *number(48))])
    second = directory("<", 200, [(513, *number(230)), (514, *number(len(SECRET)))])
    return (b"II*\0\x08\0\0\0" + main).ljust(100, b"\0") + own.ljust(100, b"\0") + second + SECRET


@pytest.mark.parametrize("suffix", ["jpg", "png", "tif", "webp", "avif", "heic", "jxl"])
def test_a_crop_holds_no_thumbnail_and_points_to_nothing(cli, suffix):
    thumbnails = b"<xmp:Thumbnails>" + SECRET + b"</xmp:Thumbnails></rdf:Description>"
    xmp = segment(0xE1, XMP_PREFIX + pointing_xmp().replace(b"</rdf:Description>", thumbnails))
    Path("in.jpg").write_bytes(jpeg(segment(0xE1, b"Exif\0\0" + exif_with_thumbnail()), xmp))
    assert cli(f"denoise in.jpg out.{suffix} --crop 4,4,32,24 --sigma 9").status == 0
    data = Path(f"out.{suffix}").read_bytes()
    assert [word for word in (SECRET, b"MotionPhoto", b"GainMap", b"hdrgm") if word in data] == []
    assert b"Acme" in data and b'xmp:Rating="4"' in data
    if suffix == "jpg":
        assert Image.open("out.jpg").getexif().get_ifd(IFD.Exif)[Base.ExifImageWidth] == 32


def test_a_crop_drops_the_profiles_that_png_keeps_as_text(cli):
    texts = PngImagePlugin.PngInfo()
    texts.add_text("Raw profile type exif", SECRET.hex())
    texts.add_text("Title", "kept")
    save("in.png", small_noisy(), pnginfo=texts)
    cli("denoise in.png out.png --crop 0,0,16,16 --sigma 9")
    assert Image.open("out.png").text.keys() == {"Title", "wpdenoise"}


def test_the_xml_of_a_cropped_stack_is_true(cli):
    stack = np.tile(small_noisy(1), (3, 2, 1, 1))
    told = {"axes": "TCYX", "Channel": {"Name": ["GFP", "DAPI"]}, "TimeIncrement": 2.5}
    with tifffile.TiffWriter("in.ome.tif") as file:
        file.write(stack, subifds=1, metadata=told)
        file.write(stack[..., ::2, ::2], subfiletype=1)
    assert cli("denoise in.ome.tif out.tif --crop 8,4,32,24 --sigma 0").status == 0
    with tifffile.TiffFile("out.tif") as result:
        assert result.series[0].axes == "TCYX"
        assert np.array_equal(result.asarray(), stack[..., 4:28, 8:40])
        assert all(word in result.ome_metadata for word in ("DAPI", 'TimeIncrement="2.5"'))


def _layer(paint, is_painted):
    return np.dstack([np.full((40, 48, 3), paint), 255 * is_painted]).astype("u1")


MASKS = {
    "255 in 16 bits": 255 * RIGHT.astype("u2"),
    "255 in 64 bits": 255 * RIGHT.astype("i8"),
    "255 as floats": 255 * RIGHT.astype("f4"),
    "labels": RIGHT * np.arange(1, 3, dtype="u1").repeat(20)[:, None],
    "many labels": RIGHT * np.arange(1, 41, dtype="u1")[:, None],
    "an atlas's labels": RIGHT * np.uint16([2, 41, 1003, 2035]).repeat(10)[:, None],
    "black on a layer": _layer(0, ~RIGHT),
    "white on a layer": _layer(255, RIGHT),
    "red on a layer": _layer((255, 0, 0), RIGHT),
    "half the size": RIGHT[::2, ::2],
}


@pytest.mark.parametrize("kind", MASKS)
def test_a_mask_is_read_as_it_was_meant(cli, kind):
    save("in.png", small_noisy())
    for name, mask in (("plain", RIGHT), ("mask", MASKS[kind])):
        tifffile.imwrite(f"{name}.tif", mask, photometric="minisblack" if mask.ndim == 2 else "rgb")
        assert cli(f"denoise in.png {name}.png --sigma 15 --mask {name}.tif").status == 0
    assert np.array_equal(load("mask.png"), load("plain.png"))
    assert rms(load("mask.png")[RIGHT], small_noisy()[RIGHT]) > 10


def test_a_batch_reads_its_mask_once(cli, monkeypatch):
    from wpdenoise.files import masks

    read, names = masks.read_file, []
    monkeypatch.setattr(masks, "read_file", lambda *given: names.append(given[0]) or read(*given))
    for name, pixels in (
        ("in/a.png", small_noisy()),
        ("in/b.png", small_noisy()),
        ("m.png", RIGHT),
    ):
        save(name, pixels)
    assert cli("denoise in --out-dir out --mask m.png --sigma 9 --along files").status == 0
    assert names == [Path("m.png")]
