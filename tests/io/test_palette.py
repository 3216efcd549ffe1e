from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal
from PIL import Image, PngImagePlugin

from tests.files import green_table
from tests.images import assert_same_result, colour_photo, eight_bit, load, save, small_noisy
from wpdenoise import denoise

FIRE = eight_bit(np.arange(256)[:, None] * 3 - np.array([0, 255, 510]))


def save_indexed(path, indices, table):
    image = Image.fromarray(indices)
    image.putpalette(table.tobytes())
    image.save(path)


@pytest.mark.parametrize("table", [green_table(), FIRE, FIRE[::-1]], ids=["green", "fire", "back"])
@pytest.mark.parametrize("pair", ["png png", "tif tif", "bmp bmp", "png tif", "tif png"])
def test_intensities_are_denoised_and_their_table_kept(cli, table, pair):
    source, target = pair.split()
    save_indexed(f"in.{source}", small_noisy(1), table)
    assert "look-up table" in cli(f"denoise in.{source} out.{target} --sigma 15").err
    with Image.open(f"out.{target}") as result:
        assert result.getpalette() == table.ravel().tolist()
        assert_same_result(result, denoise(small_noisy(1), sigma=15))


def test_marks_stay_marks(cli):
    table, indices = green_table(), small_noisy(1).clip(0, 250)
    mark = int(np.median(indices))
    indices[indices == mark] += 1
    table[mark], indices[5, 3:30] = (255, 0, 0), mark
    save_indexed("in.tif", indices, table)
    cli("denoise in.tif out.tif --sigma 15")
    assert_array_equal(load("out.tif") == mark, indices == mark)
    assert (load("out.tif") != indices).mean() > 0.8


@pytest.mark.parametrize("colours", [16, 64, 256, "web"])
def test_real_palettes_are_expanded(cli, colours):
    photo = Image.fromarray(eight_bit(colour_photo(96, 96)))
    indexed = photo.convert("P") if colours == "web" else photo.quantize(colours)
    indexed.save("in.png")
    assert "expanded" in cli("denoise in.png out.png --sigma 0").err
    assert_array_equal(load("out.png"), indexed.convert("RGB"))


def test_the_guess_is_overruled_either_way(cli):
    save_indexed("fire.png", small_noisy(1), FIRE)
    cli("denoise fire.png out.png --sigma 0 --no-lut")
    assert_array_equal(load("out.png"), FIRE[small_noisy(1)])
    save_indexed("glasbey.tif", small_noisy(1), np.random.default_rng(0).permutation(FIRE))
    assert "--lut" in cli("denoise glasbey.tif out.tif --sigma 15").err
    cli("denoise glasbey.tif out.tif --sigma 15 --lut")
    assert_same_result(load("out.tif"), denoise(small_noisy(1), sigma=15))


def test_other_formats_get_the_colours_or_the_values(cli):
    save_indexed("in.png", small_noisy(1), FIRE)
    assert "applied" in cli("denoise in.png out.ppm --sigma 0").err
    assert_array_equal(load("out.ppm"), FIRE[small_noisy(1)])
    assert "not kept" in cli("denoise in.png out.npy --sigma 0").err
    assert_array_equal(np.load("out.npy"), small_noisy(1))
    cli("denoise in.png out.tif --sigma 0 --dtype float32")
    assert_array_equal(tifffile.imread("out.tif"), small_noisy(1).astype("f4"), strict=True)


def test_imagejs_table_on_16_bits_is_kept(cli):
    table = green_table().T.astype(np.uint16).ravel() * 256
    pixels = np.stack([small_noisy(1).astype(np.uint16) * 9] * 2)
    tifffile.imwrite("in.tif", pixels, imagej=True, extratags=[(320, "H", 768, table, False)])
    cli("denoise in.tif out.tif --sigma 130")
    with tifffile.TiffFile("out.tif") as tiff:
        assert_array_equal(tiff.pages[0].colormap.ravel(), table)
        assert_same_result(tiff.asarray(), denoise(pixels, sigma=130))


def test_a_bad_checksum_in_png_text_costs_only_the_text(cli):
    info = PngImagePlugin.PngInfo()
    info.add_text("Author", "someone")
    save("in.png", small_noisy(), pnginfo=info)
    Path("in.png").write_bytes(Path("in.png").read_bytes().replace(b"someone", b"no-body"))
    assert "checksum" in cli("denoise in.png out.png --sigma 0").err
    assert_array_equal(load("out.png"), small_noisy())
