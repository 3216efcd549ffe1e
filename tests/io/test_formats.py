"""Files stay whole. Inputs are made, and outputs read, by other code than the product's readers."""

import re
import struct
import zlib
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image, ImageOps, JpegImagePlugin, PngImagePlugin
from PIL.ExifTags import GPS, IFD, Base

from tests.files import ICC, XMP, camera_exif
from tests.images import assert_same_result, eight_bit, load, noisy, rms, save, small_noisy
from wpdenoise import denoise

SUFFIXES = ["png", "jpg", "tif", "webp", "bmp", "ppm", "npy"]


def random_pixels(samples, dtype):
    return (
        np.random.default_rng(0).integers(0, np.iinfo(dtype).max, (9, 7, samples), dtype).squeeze()
    )


@pytest.mark.parametrize(
    ("suffix", "samples"),
    [
        (s, n)
        for s in ("png", "tif", "webp", "bmp", "ppm")
        for n in (1, 2, 3, 4)
        if s != "ppm" or n % 2
    ],
)
def test_sigma_zero_keeps_every_pixel_there_and_back(cli, suffix, samples):
    pixels = random_pixels(samples, np.uint8)
    save("in.png", pixels)
    assert cli(f"denoise in.png a.{suffix} --sigma 0").status == 0
    assert cli(f"denoise a.{suffix} b.{suffix} --sigma 0").status == 0
    with Image.open(f"b.{suffix}") as result:
        assert_array_equal(result.convert("RGBA"), Image.fromarray(pixels).convert("RGBA"))


@pytest.mark.parametrize("samples", [1, 2, 3, 4])
def test_16_bit_png_stays_16_bit(cli, samples):
    pixels = random_pixels(samples, np.uint16)
    Path("in.png").write_bytes(imagecodecs.png_encode(pixels))
    cli("denoise in.png out.png --sigma 0")
    cli("denoise out.png out.npy --sigma 0")
    assert_array_equal(np.load("out.npy"), pixels)
    assert "8 bits" in cli("denoise in.png out.bmp --sigma 0").err


@pytest.mark.parametrize(
    ("source", "expected"),
    [
        (b"P2\n# hi\n2 1\n1000\n7 999\n", b"P5\n# hi\n2 1\n1000\n\0\7\3\xe7"),
        (b"P6 1 1 65535\n\1\2\3\4\5\6", b"P6\n1 1\n65535\n\1\2\3\4\5\6"),
        (b"P1\n3 2\n101\n0 1 1", b"P4\n3 2\n\xa0\x60"),
        (b"P4\n3 2\n\xa0\x60", b"P4\n3 2\n\xa0\x60"),
    ],
)
def test_pnm_keeps_its_maximum(cli, source, expected):
    Path("in.pnm").write_bytes(source)
    cli("denoise in.pnm out.pnm --sigma 0")
    assert re.sub(rb"# Denoised by .*\n", b"", Path("out.pnm").read_bytes()) == expected


@pytest.mark.parametrize("shape", [(20, 24), (20, 24, 1), (20, 24, 3), (2, 3, 20, 24)])
def test_npy_keeps_shape_and_type(cli, shape):
    array = noisy(np.zeros(shape), 1).astype(">f4")
    np.save("in.npy", array)
    cli("denoise in.npy out.npy --sigma 1")
    result = np.load("out.npy")
    assert (result.shape, result.dtype) == (shape, array.dtype)
    assert rms(result) < 0.3


@pytest.mark.parametrize("source", ["png", "jpg", "tif", "webp"])
@pytest.mark.parametrize("target", ["png", "jpg", "tif", "webp"])
def test_metadata_survives(cli, source, target):
    options = {"icc_profile": ICC, "exif": camera_exif(), "xmp": XMP, "dpi": (300, 300)}
    if source == "png":
        options["pnginfo"] = PngImagePlugin.PngInfo()
        options["pnginfo"].add_itxt("XML:com.adobe.xmp", XMP.decode(), zip=True)
    if source == "tif":
        options["tiffinfo"] = Image.Exif()
        options["tiffinfo"].load(options.pop("exif"))
        options["tiffinfo"][Base.XMLPacket] = XMP
    save(f"in.{source}", small_noisy(), **options)
    assert cli(f"denoise in.{source} out.{target} --sigma 10").status == 0
    with Image.open(f"out.{target}") as result:
        exif = result.getexif()
        assert (result.info["icc_profile"], result.info["xmp"]) == (ICC, XMP)
        assert exif[Base.Make] == "Acme"
        assert exif.get_ifd(IFD.Exif)[Base.ISOSpeedRatings] == 6400
        assert exif.get_ifd(IFD.GPSInfo)[GPS.GPSLatitudeRef] == "N"
        if "webp" not in (source, target):
            assert_allclose(np.array(result.info["dpi"], float), 300, atol=0.01)


def test_png_chunks_and_jpeg_segments_are_copied(cli):
    info = PngImagePlugin.PngInfo()
    info.add_text("Author", "图", zip=True)
    info.add(b"gAMA", struct.pack(">I", 35000))
    save("in.png", small_noisy(), pnginfo=info)
    cli("denoise in.png out.png")
    with Image.open("out.png") as result:
        assert (result.info["Author"], result.info["gamma"]) == ("图", 0.35)
    assert "not kept in JPEG: gamma, text" in cli("denoise in.png out.jpg").err
    iptc = b"\xff\xed\0\x13Photoshop 3.0\0abc"
    save("in.jpg", small_noisy(), comment="hello", extra=iptc)
    cli("denoise in.jpg out.jpg --sigma 9")
    assert iptc in Path("out.jpg").read_bytes()
    with Image.open("out.jpg") as result:
        assert result.info["comment"] == b"hello"


@pytest.mark.parametrize("orientation", range(1, 9))
@pytest.mark.parametrize("target", ["png", "tif", "bmp"])
def test_orientation_applies_exactly_once(cli, orientation, target):
    save("in.png", small_noisy(), exif=camera_exif(orientation))
    cli(f"denoise in.png out.{target} --sigma 0 --residual r.png")
    with (
        Image.open("in.png") as before,
        Image.open(f"out.{target}") as after,
        Image.open("r.png") as residual,
    ):
        shown = ImageOps.exif_transpose(before)
        assert_array_equal(ImageOps.exif_transpose(after), shown)
        assert ImageOps.exif_transpose(residual).size == shown.size


def test_jpeg_is_written_well_and_not_again_if_unchanged(cli):
    save("in.jpg", small_noisy(), quality=90)
    for name, flags in (
        ("high", "--sigma 9"),
        ("low", "--sigma 9 --quality 30"),
        ("same", "--sigma 0"),
    ):
        cli(f"denoise in.jpg {name}.jpg", flags)
    with Image.open("high.jpg") as high, Image.open("low.jpg") as low:
        assert JpegImagePlugin.get_sampling(high) == 0
        assert high.quantization[0][0] == 2 < low.quantization[0][0]
    same, original = (Path(name).read_bytes() for name in ("same.jpg", "in.jpg"))
    assert same[same.index(b"\xff\xdb") :] == original[original.index(b"\xff\xdb") :]


def test_lossless_webp_stays_lossless(cli):
    save("in.webp", small_noisy(), lossless=True)
    cli("denoise in.webp out.webp")
    assert_same_result(load("out.webp"), denoise(small_noisy(), channel_axis=-1))


def test_palette_and_transparency_are_expanded(cli):
    indexed = Image.fromarray(small_noisy()).quantize(50)
    indexed.save("in.png", transparency=bytes(range(0, 250, 5)))
    cli("denoise in.png out.png --sigma 0")
    with Image.open("in.png") as source:
        assert_array_equal(load("out.png"), source.convert("RGBA"))


@pytest.mark.parametrize("suffix", ["png", "tif", "bmp", "pbm"])
def test_bilevel_passes_through_with_a_notice(cli, suffix):
    bits = small_noisy(1) > 100
    save(f"in.{suffix}", bits)
    assert "bilevel" in cli(f"denoise in.{suffix} out.{suffix} --sigma 50").err
    assert_array_equal(load(f"out.{suffix}"), bits)


def test_colours_hidden_under_alpha_leave_no_fringe(cli):
    pixels = np.dstack(
        [eight_bit(noisy(np.full((64, 64, 3), 60), 12)), np.full((64, 64), 255, np.uint8)]
    )
    pixels[:, 33:] = 255, 255, 255, 0
    save("in.png", pixels)
    cli("denoise in.png out.png")
    assert_array_equal(load("out.png")[:, 33:], pixels[:, 33:])
    assert (load("out.png")[:, :33, 3] == 255).all()
    assert rms(load("out.png")[:, 32, :3], 60) < 4
    assert cli("denoise in.png out.jpg").failed_with(1, "in.png", "transparency", "PNG")


def test_cmyk_stays_cmyk_where_it_can(cli):
    Image.new("CMYK", (20, 20), (0, 255, 255, 55)).save("in.jpg", quality=100)
    for suffix in ("jpg", "tif"):
        cli(
            f"denoise in.jpg out.{suffix} --quality 99"
            if suffix == "jpg"
            else "denoise in.jpg out.tif"
        )
        with Image.open(f"out.{suffix}") as result:
            assert result.mode == "CMYK"
            assert_allclose(result.getpixel((5, 5)), (0, 255, 255, 55), atol=2)
    assert "CMYK is converted" in cli("denoise in.jpg out.png").err
    assert_allclose(load("out.png")[5, 5], (200, 0, 0), atol=2)


@pytest.mark.parametrize(
    ("white", "shown"), [(1, "0 to 1 "), (255, "0 to 255 "), (1e-5, "0 to 1e-05 ")]
)
def test_floats_go_to_png_with_a_notice(cli, white, shown):
    np.save("in.npy", np.array([[0, 0.2, 1]]) * white)
    assert shown in cli("denoise in.npy out.png --sigma 0").err
    assert load("out.png").tolist() == [[0, 13107, 65535]]


def test_files_are_read_by_content(cli):
    save("图 1.jpg", small_noisy(), format="PNG")
    assert cli("denoise", Path("图 1.jpg"), "out.png --sigma 0").status == 0
    assert_array_equal(load("out.png"), small_noisy())


@pytest.mark.parametrize(
    ("suffix", "name"),
    [("png", "animated PNG"), ("webp", "animated WebP"), ("gif", "GIF"), ("mpo", "MPO")],
)
def test_animations_are_refused_by_name(cli, suffix, name):
    save(
        f"in.{suffix}",
        small_noisy(),
        save_all=True,
        append_images=[Image.fromarray(255 - small_noisy())],
    )
    assert cli(f"denoise in.{suffix} out.tif").failed_with(1, name)


@pytest.mark.parametrize("suffix", [*SUFFIXES, "avif", "heic", "jxl"])
def test_truncated_and_oversized_files_get_one_line(cli, suffix):
    save("source.png", small_noisy())
    cli(f"denoise source.png in.{suffix} --sigma 0")
    assert cli(f"denoise in.{suffix} out.png --max-pixels 1000").failed_with(
        1, f"in.{suffix}", "--max-pixels"
    )
    data = Path(f"in.{suffix}").read_bytes()
    for length in (0, 20, len(data) // 2, len(data) - 30):
        Path(f"cut.{suffix}").write_bytes(data[:length])
        assert cli(f"denoise cut.{suffix} out.png").failed_with(1, f"cut.{suffix}")
    assert not Path("out.png").exists()


def test_the_default_limit_is_read_from_the_header(cli):
    header = b"IHDR" + struct.pack(">IIBBBBB", 30000, 20000, 8, 0, 0, 0, 0)
    Path("in.png").write_bytes(
        b"\x89PNG\r\n\x1a\n\0\0\0\r" + header + struct.pack(">I", zlib.crc32(header))
    )
    assert cli("denoise in.png out.png").failed_with(1, "600 MP", "500 MP")


@pytest.mark.parametrize("suffix", ["jpg", "bmp", "webp", "png", "tif"])
def test_pillows_own_limit_plays_no_part(cli, monkeypatch, suffix):
    save(f"in.{suffix}", small_noisy())
    monkeypatch.setattr(Image, "MAX_IMAGE_PIXELS", 10)
    assert cli(f"denoise in.{suffix} out.{suffix} --sigma 5").status == 0


@pytest.mark.parametrize("suffix", SUFFIXES)
@pytest.mark.filterwarnings("ignore::UserWarning")
@settings(suppress_health_check=[HealthCheck.function_scoped_fixture])
@given(position=st.integers(0, 400), value=st.integers(0, 255))
def test_a_damaged_byte_never_causes_a_traceback(cli, suffix, position, value):
    save("source.png", small_noisy(3, 12, 12), exif=camera_exif(6))
    cli(f"denoise source.png in.{suffix} --sigma 0")
    data = bytearray(Path(f"in.{suffix}").read_bytes())
    data[position % len(data)] = value
    Path(f"in.{suffix}").write_bytes(data)
    for target in (suffix, "tif"):
        result = cli(f"denoise in.{suffix} out.{target} --sigma 0 --max-pixels 1MP")
        assert result.status == 0 or result.failed_with(
            1, suffix if "in." in result.err else target
        )
