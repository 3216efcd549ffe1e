"""Outputs opened with the programs that users open them with. Each is skipped if it is missing."""

import json
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from numpy.testing import assert_array_equal

from tests import files
from tests.images import ROOT, assert_same_result, noisy, small_noisy
from tests.programs import BIO_FORMATS, IMAGEJ, needs, output_of
from wpdenoise import denoise


@needs("javac", IMAGEJ)
def test_imagej(cli):
    output_of("javac", "-cp", IMAGEJ, "-d", ".", ROOT / "tests/data/Stacks.java")
    java = ("java", "-Djava.awt.headless=true", "-cp", f"{IMAGEJ}:.", "Stacks")
    output_of(*java, "make")
    own, deep = sorted(path.name for path in Path().glob("*.tif")), small_noisy() * np.uint16(257)
    tifffile.imwrite("rgb48.tif", deep, compression="lzw", predictor=True)
    np.save("stack.npy", np.stack([deep[..., 0]] * 5))
    cli("denoise . --out-dir out --format tif --sigma 5")
    outputs = [f"out/{name}" for name in (*own, "rgb48.tif", "stack.tif")]
    lines = [line.split("|") for line in output_of(*java, *own, *outputs).decode().splitlines()]
    before, after = lines[: len(own)], lines[len(own) :]
    assert len(own) == 4
    assert [line[0] for line in before] == [line[0] for line in after[: len(own)]]
    for name, (_, values) in zip(outputs, after, strict=True):
        pixels = tifffile.imread(name)
        planes = np.moveaxis(pixels, 2, 0) if "rgb48" in name else pixels
        assert_array_equal(np.array(values.split(), np.float32), planes.ravel())


@needs("gdal_translate")
@pytest.mark.parametrize(
    "options",
    [
        "-a_nodata nan -co COMPRESS=LERC",
        "-a_nodata nan -co COMPRESS=LERC_ZSTD -co TILED=YES -b 1 -b 1 -co INTERLEAVE=BAND",
        "-a_nodata nan -co SPARSE_OK=YES -co TILED=YES -co BLOCKXSIZE=16 -co BLOCKYSIZE=16",
        "-ot Byte -mask 1 --config GDAL_TIFF_INTERNAL_MASK YES",
        "-ot UInt16 -a_nodata 0 -co NBITS=12 -co ENDIANNESS=BIG -co BIGTIFF=YES",
        "-ot Byte -b 1 -b 1 -b 1 -co COMPRESS=JPEG -co INTERLEAVE=BAND -co PHOTOMETRIC=RGB",
        "-a_nodata nan -of COG -co BLOCKSIZE=32",
    ],
)
def test_gdal(cli, options):
    def seen(name):
        output_of(
            "gdal_translate",
            *["-of", "ENVI", "-ot", "Float32", "-b", "1", "-b", "mask"],
            name,
            "seen.raw",
        )
        info = json.loads(output_of("gdalinfo", "-json", name))
        bands = [(b["type"], b.get("noDataValue"), b.get("overviews")) for b in info["bands"]]
        return (info["geoTransform"], bands), *np.fromfile("seen.raw", "f4").reshape(2, 48, 48)

    pixels = noisy(np.full((48, 48), 100), 8).astype(np.float32)
    pixels[16:37, :20] = np.nan
    tifffile.imwrite("plain.tif", pixels)
    output_of("gdal_translate", *f"-a_ullr 5 9 6 8 {options} plain.tif in.tif".split())
    assert cli("denoise in.tif out.tif --sigma 8").status == 0
    (old_info, old, old_mask), (info, values, mask) = seen("in.tif"), seen("out.tif")
    assert info == old_info
    assert_array_equal(mask, old_mask)
    assert_array_equal(values[mask == 0], old[mask == 0])
    assert values[:12].mean() == pytest.approx(100, abs=1)
    assert values[:12].std() < old[:12].std() / 1.3


@needs("exiftool")
def test_exiftool(cli):
    exif = files.segment(0xE1, b"Exif\0\0" + files.exif_block())
    Path("in.jpg").write_bytes(files.jpeg(exif))
    names = [f"out.{suffix}" for suffix in ("jpg", "tif", "png", "webp", "avif", "heic", "jxl")]
    for name in names:
        cli("denoise in.jpg --sigma 9", name)
    cli("denoise out.tif back.jpg --sigma 0")
    expected = {"Copyright": "© 2024 José", "XPTitle": "Zoë", "LensModel": "Acme 50 mm f/1.8"}
    tags = [f"-{tag}" for tag in expected]
    for found in json.loads(output_of("exiftool", "-json", *tags, *names, "back.jpg")):
        assert found == expected | {"SourceFile": found["SourceFile"]}
    source, gain_map = files.ultra_hdr()
    Path("in.jpg").write_bytes(source)
    cli("denoise in.jpg out.jpg --sigma 9")
    assert output_of("exiftool", "-b", "-MPImage2", "out.jpg") == gain_map


@needs("funpack")
def test_cfitsio(cli):
    planes = noisy(np.full((2, 48, 48), 100), 8).astype(np.float32)
    units = [fits.CompImageHDU(each, name=name) for each, name in zip(planes, ("SCI", "ERR"))]
    fits.HDUList([fits.PrimaryHDU(), *units]).writeto("in.fits.fz", checksum=True)
    cli("denoise in.fits.fz out.fits.fz --sigma 8")
    output_of("funpack", "out.fits.fz")
    assert_array_equal(fits.getdata("out.fits", "ERR"), fits.getdata("in.fits.fz", "ERR"))
    assert_array_equal(fits.getdata("out.fits", "SCI"), fits.getdata("out.fits.fz", "SCI"))
    assert fits.getdata("out.fits", "SCI").std() < 2


@needs("java", BIO_FORMATS)
def test_bio_formats(cli):
    def converted(source, target):
        tool = "loci.formats.tools.ImageConverter"
        output_of("java", "-cp", BIO_FORMATS, tool, "-no-upgrade", source, target)

    stack = noisy(np.full((2, 3, 32, 40), 100), 8).astype(np.uint16)
    tifffile.imwrite("imagej.tif", stack, imagej=True, metadata={"axes": "ZCYX"})
    cli("denoise imagej.tif ours.ome.tif --sigma 0")
    Path("set").mkdir()
    converted("ours.ome.tif", "in.ome.tif")
    converted("ours.ome.tif", "set/c%c.ome.tif")
    cli("denoise in.ome.tif out.ome.tif --sigma 8")
    cli("denoise set --out-dir clean --sigma 8")
    for number, name in enumerate(("out.ome.tif", "clean/c1.ome.tif")):
        converted(name, f"seen{number}.ome.tif")
        assert_same_result(tifffile.imread(f"seen{number}.ome.tif"), denoise(stack, sigma=8))
