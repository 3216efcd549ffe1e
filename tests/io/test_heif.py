"""AVIF and HEIC. Pillow and libheif read the whole files, of which the product parses the boxes."""

import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pillow_heif
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image
from PIL.ExifTags import IFD, Base

from tests.files import ICC, VIDEO, XMP, camera_exif
from tests.images import load, rms, save, shown, small_noisy
from wpdenoise import denoise
from wpdenoise.io.heif.items import Item, Property, parse, serialise

pillow_heif.register_heif_opener()
both = pytest.mark.parametrize("suffix", ["avif", "heic"])


@both
@pytest.mark.parametrize("orientation", range(1, 9))
def test_orientation_applies_exactly_once(cli, suffix, orientation):
    save(f"in.{suffix}", small_noisy(3, 41, 67), exif=camera_exif(orientation), quality=90)
    cli(f"denoise in.{suffix} out.png --sigma 0")
    assert rms(shown("out.png"), shown(f"in.{suffix}")) < 5
    cli(f"denoise in.{suffix} out.{suffix} --sigma 0 --quality 99")
    assert rms(shown(f"out.{suffix}"), shown(f"in.{suffix}")) < 5


@both
@pytest.mark.parametrize("route", ["{0} {0}", "{0} png", "png {0}"])
def test_metadata_survives(cli, suffix, route):
    source, target = route.format(suffix).split()
    save("in.jpg", small_noisy(), icc_profile=ICC, exif=camera_exif(), xmp=XMP)
    if source == "png":
        cli("denoise in.jpg in.png --sigma 0")
    else:
        save(f"in.{source}", small_noisy(), icc_profile=ICC, exif=camera_exif(), xmp=XMP)
    assert "note" not in cli(f"denoise in.{source} out.{target} --sigma 15").err
    with Image.open(f"out.{target}") as result:
        assert (result.info["icc_profile"], result.info["xmp"]) == (ICC, XMP)
        assert result.getexif().get_ifd(IFD.Exif)[Base.ISOSpeedRatings] == 6400
        assert rms(result, denoise(load(f"in.{source}"), sigma=15, channel_axis=-1)) < 4


@both
@pytest.mark.parametrize("samples", [1, 2, 3, 4])
@pytest.mark.parametrize("bits", [8, 10, 12])
def test_a_lossless_source_stays_lossless_at_its_depth(cli, suffix, samples, bits):
    pixels = np.random.default_rng(0).integers(0, 2**bits, (33, 47, samples)).squeeze()
    pixels = pixels.astype(np.uint8 if bits == 8 else np.uint16)
    matrix = 0 if samples > 2 else 6
    encoded = imagecodecs.avif_encode(pixels, 100, bitspersample=bits, matrix=matrix, speed=10)
    Path("in.avif").write_bytes(encoded)
    cli("denoise in.avif in.jxl --sigma 0")
    for step in (f"in.jxl a.{suffix}", f"a.{suffix} b.{suffix}", f"b.{suffix} out.npy"):
        cli("denoise --sigma 0", step)
    assert_array_equal(np.load("out.npy"), pixels, strict=True)


@both
def test_alpha_never_changes(cli, suffix):
    save(f"in.{suffix}", np.dstack([small_noisy(), small_noisy(1)]), exif=camera_exif(6))
    cli(f"denoise in.{suffix} out.{suffix} --sigma 15")
    assert_array_equal(shown(f"out.{suffix}")[..., 3], shown(f"in.{suffix}")[..., 3])


def test_hdr_keeps_its_colour_space_or_says_so(cli):
    pixels = small_noisy().astype(np.uint16) * 4
    pq = {"primaries": 9, "transfer": 16, "matrix": 9}
    Path("in.avif").write_bytes(imagecodecs.avif_encode(pixels, 90, bitspersample=10, **pq))
    for suffix in ("avif", "heic", "png"):
        cli(f"denoise in.avif out.{suffix} --sigma 60")
        mark = b"cICP\x09\x10\0\1" if suffix == "png" else b"nclx\0\x09\0\x10"
        assert mark in Path(f"out.{suffix}").read_bytes()
    assert pillow_heif.open_heif("out.heic").info["bit_depth"] == 10
    assert "colour space" in cli("denoise in.avif out.tif --sigma 0").err
    assert tifffile.imread("out.tif").mean() == pytest.approx(pixels.mean() * 64, rel=0.02)


def test_tiles_thumbnails_further_pictures_and_video_are_kept(cli):
    second = Image.fromarray(small_noisy(3, 64, 64))
    options = {"save_all": True, "append_images": [second], "thumbnails": [32], "tile_size": 64}
    save("in.heic", small_noisy(3, 100, 130), **options)
    video = (len(VIDEO) + 8).to_bytes(4) + b"mpvd" + VIDEO
    Path("in.heic").write_bytes(Path("in.heic").read_bytes() + video)
    assert "only the first" in cli("denoise in.heic out.heic --sigma 15").err
    before, after = (pillow_heif.open_heif(name) for name in ("in.heic", "out.heic"))
    assert after.info["thumbnails"] == before.info["thumbnails"] == [32]
    assert_array_equal(after[1], before[1])
    assert rms(after[0], denoise(np.array(before[0]), sigma=15, channel_axis=-1)) < 4
    assert Path("out.heic").read_bytes().endswith(video)
    assert "further pictures, data after" in cli("denoise in.heic out.png --sigma 0").err


def test_a_sequence_is_refused(cli):
    save("in.avif", small_noisy(), save_all=True, append_images=[Image.new("RGB", (48, 40))])
    assert cli("denoise in.avif out.avif").failed_with(1, "in.avif", "sequences")


def test_the_crop_is_applied_in_other_formats_and_light_levels_are_told(cli):
    container = parse(bytes(imagecodecs.avif_encode(small_noisy(), level=100)))
    crop = struct.pack(">8i", 20, 1, 10, 1, -8, 2, 6, 1)
    container.items[container.primary].properties += [
        Property(b"clli", struct.pack(">2H", 1000, 400)),
        Property(b"clap", crop, True),
    ]
    Path("in.avif").write_bytes(serialise(container))
    assert "HDR light levels" in cli("denoise in.avif out.png --sigma 0").err
    assert_array_equal(load("out.png"), small_noisy()[21:31, 10:30])
    cli("denoise in.avif out.avif --sigma 9")
    assert crop in Path("out.avif").read_bytes()


@both
def test_alpha_that_belongs_to_a_tile_leaves_no_loose_ends(cli, suffix):
    rgba = np.dstack([small_noisy(3, 64, 64), np.tile(np.arange(64, dtype=np.uint8) * 4, (64, 1))])
    save(f"in.{suffix}", rgba, quality=90)
    container = parse(Path(f"in.{suffix}").read_bytes())
    tile = container.items[container.primary]
    shared = [each for each in tile.properties if each.kind in (b"ispe", b"pixi", b"colr")]
    grid = Item(b"grid", data=struct.pack(">4x2H", 64, 64), properties=shared)
    grid.references[b"dimg"], container.primary = [container.primary], 9
    container.items[9] = grid
    Path(f"in.{suffix}").write_bytes(serialise(container))
    assert cli(f"denoise in.{suffix} out.{suffix} --sigma 9").status == 0
    items = parse(Path(f"out.{suffix}").read_bytes()).items
    references = [n for item in items.values() for each in item.references.values() for n in each]
    assert (len(items), set(references) <= items.keys()) == (2, True)
    assert_array_equal(load(f"out.{suffix}")[..., 3], load(f"in.{suffix}")[..., 3])
