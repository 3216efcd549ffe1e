import struct
from pathlib import Path

import imagecodecs
import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from tests.files import directory
from tests.images import load, noisy, rms, small_noisy
from wpdenoise import denoise


def stack(*shape, dtype=np.uint16):
    return noisy(np.full((*shape, 32, 32), 100), 8).astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "f2", "f4", "f8"])
@pytest.mark.parametrize(
    "layout",
    [{}, {"tile": (16, 16), "byteorder": ">"}, {"bigtiff": True, "compression": "lzw"}],
    ids=str,
)
def test_types_and_layouts_are_kept(cli, dtype, layout):
    pixels = stack(3, dtype=dtype)
    tifffile.imwrite("in.tif", pixels, photometric="rgb", planarconfig="separate", **layout)
    assert cli("denoise in.tif out.tif --sigma 8").status == 0
    assert_array_equal(
        tifffile.imread("out.tif"), denoise(pixels, sigma=8, channel_axis=0), strict=True
    )


@pytest.mark.parametrize("truncate", [False, True])
def test_imagej_axes_spacing_and_labels_are_kept(cli, truncate):
    metadata = {"axes": "ZCYX", "spacing": 0.5, "unit": "um", "Labels": list("abcdef")}
    tifffile.imwrite(
        "in.tif", stack(3, 2), imagej=True, metadata=metadata, resolution=(4, 4), truncate=truncate
    )
    assert ", measured" in cli("denoise in.tif out.tif --uncertainty u.tif").err
    with tifffile.TiffFile("in.tif") as before, tifffile.TiffFile("out.tif") as after:
        assert after.imagej_metadata == before.imagej_metadata
        assert (after.series[0].axes, after.pages[0].resolution) == ("ZCYX", (4, 4))
        assert after.asarray().std(axis=(2, 3)).max() < 2
    assert tifffile.imread("u.tif").shape == (3, 2, 32, 32)
    assert cli("denoise in.tif out.png").failed_with(1, "6 pages", "TIFF")


def test_ome_pyramids_are_kept(cli):
    with tifffile.TiffWriter("in.ome.tif") as writer:
        writer.write(stack(2), subifds=1, metadata={"axes": "CYX", "PhysicalSizeXUnit": "µm"})
        writer.write(stack(2)[:, ::2, ::2], subfiletype=1)
    cli("denoise in.ome.tif out.ome.tif --sigma 8")
    with tifffile.TiffFile("in.ome.tif") as before, tifffile.TiffFile("out.ome.tif") as after:
        assert after.ome_metadata == before.ome_metadata
        assert [level.shape for level in after.series[0].levels] == [(2, 32, 32), (2, 16, 16)]
        assert rms(after.series[0].levels[1].asarray(), 100) < 3


def test_geotiff_tags_are_kept_and_missing_data_left(cli):
    pixels = stack(dtype=np.float32)
    pixels[3, 4] = -9999
    tags = [
        (33550, "d", 3, (30, 30, 0)),
        (34735, "H", 8, (1, 1, 0, 1, 1024, 0, 1, 1)),
        (42113, "s", 0, "-9999"),
        (318, 5, 2, (1, 3, 2, 7)),
    ]
    tifffile.imwrite("in.tif", pixels, extratags=tags, byteorder=">")
    cli("denoise in.tif out.tif --sigma 8")
    with tifffile.TiffFile("out.tif") as after:
        assert [after.pages[0].tags[tag[0]].value for tag in tags] == [tag[3] for tag in tags]
        assert after.asarray()[3, 4] == -9999
        assert rms(after.asarray()[pixels > 0], 100) < 2
    assert "GeoTIFF" in cli("denoise in.tif out.png").err


def test_mixed_pages_and_many_channels(cli):
    pages = [small_noisy(), stack(dtype=np.float32), np.moveaxis(stack(7), 0, -1)]
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(pages[0], description="first", metadata=None)
        writer.write(pages[1], description="second", metadata=None)
        writer.write(pages[2], photometric="minisblack", planarconfig="contig", metadata=None)
    cli("denoise in.tif out.tif --sigma 8")
    with tifffile.TiffFile("out.tif") as after:
        assert [page.description for page in after.pages] == ["first", "second", ""]
        for page, pixels in zip(after.pages, pages, strict=True):
            assert_array_equal(
                page.asarray(),
                denoise(pixels, sigma=8, channel_axis=-1 if pixels.ndim == 3 else None),
            )
    assert cli("denoise in.tif out.npy").failed_with(1, "TIFF")


def test_12_bits_stay_12_bits(cli):
    tifffile.imwrite("in.tif", stack() * 20, bitspersample=12)
    cli("denoise in.tif out.tif --sigma 0")
    with tifffile.TiffFile("out.tif") as after:
        assert after.pages[0].bitspersample == 12
        assert_array_equal(after.asarray(), stack() * 20)


def test_white_is_zero_and_premultiplied_alpha_convert_rightly(cli):
    tifffile.imwrite("in.tif", np.array([[0, 55]], np.uint8), photometric="miniswhite")
    cli("denoise in.tif out.png")
    cli("denoise in.tif out.tif")
    assert load("out.png").tolist() == load("out.tif").tolist() == [[255, 200]]
    tifffile.imwrite(
        "in.tif",
        np.array([[[10, 20, 51, 51]]], np.uint8),
        photometric="rgb",
        extrasamples=["assocalpha"],
    )
    cli("denoise in.tif out.png")
    assert load("out.png").tolist() == [[[50, 100, 255, 51]]]


def test_a_stack_that_lost_pages_is_refused(cli):
    with tifffile.TiffWriter("whole.tif") as writer:
        for plane in stack(3):
            writer.write(plane, metadata=None)
    with tifffile.TiffFile("whole.tif") as whole:
        Path("in.tif").write_bytes(Path("whole.tif").read_bytes()[: whole.pages[2].offset])
    assert cli("denoise in.tif out.tif").failed_with(1, "in.tif", "truncated")


def test_an_npy_stack_becomes_pages(cli):
    np.save("in.npy", stack(2, 3))
    cli("denoise in.npy out.tif --sigma 0")
    assert_array_equal(tifffile.imread("out.tif"), stack(2, 3))


@pytest.mark.parametrize("shape", [(32, 32, 3), (3, 32, 32)])
def test_no_predictor_is_written(cli, shape):
    kind = "rgb" if shape[-1] == 3 else "minisblack"
    tifffile.imwrite(
        "in.tif", stack(3).reshape(shape), photometric=kind, compression="lzw", predictor=True
    )
    cli("denoise in.tif out.tif --sigma 8")
    with tifffile.TiffFile("out.tif") as after:
        assert {page.predictor for page in after.pages} == {1}


def packed_tiff(values, bits, order):
    """Return a file whose samples are a stream of bits, the highest first."""
    height, width = values.shape
    stream = (values[..., None] >> np.arange(bits)[::-1] & 1).reshape(height, -1)
    body = np.packbits(stream.astype(np.uint8), axis=1).tobytes()
    tags = {256: width, 257: height, 258: bits, 259: 1, 262: 1, 273: 8, 278: height, 279: len(body)}
    entries = [(tag, 3, 1, struct.pack(order + "H", value)) for tag, value in tags.items()]
    header = (b"II*\0" if order == "<" else b"MM\0*") + struct.pack(order + "I", 8 + len(body))
    return header + body + directory(order, 8 + len(body), entries), body


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("bits", [10, 12, 14])
def test_packed_samples_in_either_byte_order(cli, bits, order):
    values = np.random.default_rng(0).integers(0, 2**bits, (6, 7))
    data, body = packed_tiff(values, bits, order)
    Path("in.tif").write_bytes(data)
    cli("denoise in.tif out.npy --sigma 0")
    assert_array_equal(np.load("out.npy"), values)
    cli("denoise in.tif out.tif --sigma 0")
    assert body in Path("out.tif").read_bytes()


def test_big_endian_bigtiff_and_planar_jpeg(cli):
    tifffile.imwrite("big.tif", stack(), bigtiff=True, byteorder=">")
    cli("denoise big.tif out.tif --sigma 0")
    assert_array_equal(tifffile.imread("out.tif"), stack())
    planes = np.moveaxis(small_noisy(), 2, 0)
    tifffile.imwrite(
        "planar.tif",
        (imagecodecs.jpeg_encode(np.ascontiguousarray(plane), level=100) for plane in planes),
        shape=planes.shape,
        dtype=np.uint8,
        photometric="rgb",
        planarconfig="separate",
        compression="jpeg",
        rowsperstrip=planes.shape[1],
    )
    cli("denoise planar.tif out.png --sigma 0")
    assert rms(load("out.png"), small_noisy()) < 1


def test_an_ome_tiff_that_lost_its_xml_is_refused(cli):
    tifffile.imwrite("whole.ome.tif", stack(5), metadata={"axes": "ZYX"})
    data = Path("whole.ome.tif").read_bytes()
    for cut in (data.rindex(b"<?xml"), len(data) - 40):
        Path("in.ome.tif").write_bytes(data[:cut])
        assert cli("denoise in.ome.tif out.tif").failed_with(1, "in.ome.tif", "OME-XML")


def test_float_output_keeps_ome_and_lab_true(cli):
    tifffile.imwrite("in.ome.tif", stack(5), metadata={"axes": "ZYX"})
    cli("denoise in.ome.tif out.ome.tif --sigma 8 --dtype float32")
    with tifffile.TiffFile("out.ome.tif") as after:
        assert 'Type="float"' in after.ome_metadata
        assert (after.series[0].axes, after.asarray().dtype) == ("ZYX", np.float32)
    signed = noisy(np.zeros((32, 32, 3)), 8).astype(np.int8) + np.int8([100, 0, 0])
    tifffile.imwrite("lab.tif", signed.view(np.uint8), photometric="cielab")
    for flags, dtype in (("", np.int8), ("--dtype float32", np.float32)):
        cli("denoise lab.tif out.tif --sigma 8", flags)
        assert rms(tifffile.imread("out.tif").view(dtype), [100, 0, 0]) < 2


def test_sparse_tiles_are_no_data_and_do_not_set_the_stretch(cli):
    pixels = stack(dtype=np.float32) * 1000
    tiles = [pixels[:16, :16], None, pixels[16:, :16], pixels[16:, 16:]]
    no_data = [(42113, "s", 0, "-3.4028234663852886e+38")]
    tifffile.imwrite(
        "in.tif", iter(tiles), shape=(32, 32), dtype="f4", tile=(16, 16), extratags=no_data
    )
    cli("denoise in.tif out.tif --sigma 8000")
    assert (tifffile.imread("out.tif") < -1e38).sum() == 256
    assert "which pixels are missing" in cli("denoise in.tif out.png --sigma 0").err
    assert load("out.png")[16:].std() > 5000
    assert not load("out.png")[:16, 16:].any()


def test_lerc_keeps_its_nan(cli):
    pixels, valid = stack(dtype=np.float32), np.ones((32, 32), bool)
    valid[3:9, 4:11] = False
    strips = iter([imagecodecs.lerc_encode(pixels, masks=valid)])
    tifffile.imwrite("in.tif", strips, shape=(32, 32), dtype="f4", compression="lerc")
    cli("denoise in.tif out.tif --sigma 8")
    assert_array_equal(np.isfinite(tifffile.imread("out.tif")), valid)


def test_pixels_under_a_mask_neither_change_nor_count(cli):
    pixels, valid = stack(), np.ones((32, 32), bool)
    valid[:, 20:] = False
    pixels[~valid] *= 50
    with tifffile.TiffWriter("in.tif") as writer:
        writer.write(pixels, metadata=None)
        writer.write(valid, photometric="mask", subfiletype=4, metadata=None)
    assert "bilevel" not in cli("denoise in.tif out.tif").err
    with tifffile.TiffFile("out.tif") as after:
        result, mask = (page.asarray() for page in after.pages)
    assert_array_equal(mask, valid)
    assert_array_equal(result[~valid], pixels[~valid])
    assert rms(result[valid], 100) < 3
