import struct
from pathlib import Path

import pytest
import tifffile
from PIL import Image
from PIL.ExifTags import IFD

from tests import files
from tests.files import CREDIT, LENS, jpeg, segment
from tests.images import save, small_noisy


def lens_named_by(note, tiff, order):
    length, offset = struct.unpack_from(order + "II", note, 6)
    return tiff[offset : offset + length]


@pytest.mark.parametrize("order", "<>")
@pytest.mark.parametrize("gap", [0, 62_000])
def test_exif_goes_through_tiff_and_back_byte_for_byte(cli, order, gap):
    Path("in.jpg").write_bytes(jpeg(segment(0xE1, b"Exif\0\0" + files.exif_block(order, gap))))
    for step in ("in.jpg a.tif", "a.tif b.tif", "b.tif out.jpg"):
        assert "note" not in cli("denoise --sigma 5", step).err
    for name in ("a.tif", "b.tif", "out.jpg"):
        with Image.open(name) as image:
            exif = image.getexif()
            child = exif.get_ifd(IFD.Exif)
            tiff = image.info["exif"][6:] if name == "out.jpg" else Path(name).read_bytes()
        assert (exif[270], exif[305]) == ("A caption", "Darkroom 2")
        assert exif[33432].encode("latin-1") == CREDIT
        assert exif[40091].decode("utf-16-le") == "Zoë\0"
        assert struct.pack(order + "HH", 37380, 10) in tiff  # still a signed fraction
        assert lens_named_by(child[37500], tiff, order) == LENS


@pytest.mark.parametrize("suffix", ["png", "jpg"])
def test_a_resolution_without_a_unit_is_no_dpi(cli, suffix):
    tifffile.imwrite("in.tif", small_noisy(), resolution=(1, 1), resolutionunit="none")
    cli(f"denoise in.tif out.{suffix} --sigma 0")
    with Image.open(f"out.{suffix}") as image:
        assert image.info.get("dpi", (72, 72)) == (72, 72)
    save(f"in.{suffix}", small_noisy())
    cli(f"denoise in.{suffix} out.tif --sigma 0")
    with tifffile.TiffFile("out.tif") as tiff:
        assert tiff.pages[0].resolutionunit == tifffile.RESUNIT.NONE
