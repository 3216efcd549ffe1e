"""OME-TIFF's names of files, and new OME-XML. tifffile follows those names, as Bio-Formats does."""

from pathlib import Path

import numpy as np
import pytest
import tifffile
from numpy.testing import assert_array_equal

from tests.images import assert_same_result, noisy, save, small_noisy
from wpdenoise import denoise

STACK = noisy(np.full((2, 3, 32, 40), 100), 8).astype(np.uint16)
ROOT = '<OME xmlns="http://www.openmicroscopy.org/Schemas/OME/2016-06" UUID="urn:uuid:{}">{}</OME>'


def described(own, names):
    planes = "".join(
        f'<TiffData FirstZ="{z}" PlaneCount="1">'
        f'<UUID FileName="{name}">urn:uuid:{z}</UUID></TiffData>'
        for z, name in enumerate(names)
    )
    sizes = f'SizeX="40" SizeY="32" SizeZ="{len(names)}" SizeC="1" SizeT="1"'
    pixels = f'<Pixels DimensionOrder="XYZCT" Type="uint16" {sizes}>{planes}</Pixels>'
    return ROOT.format(own, f"<Image>{pixels}</Image>")


def write(path, plane, xml):
    Path(path).parent.mkdir(exist_ok=True)
    tifffile.imwrite(path, plane, description=xml, metadata=None)


def test_the_result_does_not_name_its_input(cli):
    write("in.ome.tif", STACK[0, 0], described(0, ["in.ome.tif"]))
    cli("denoise in.ome.tif out.ome.tif --sigma 8")
    assert b"in.ome.tif" not in Path("out.ome.tif").read_bytes()
    assert b'"urn:uuid:0"' not in Path("out.ome.tif").read_bytes()
    with tifffile.TiffFile("out.ome.tif") as result:
        assert result.series[0].kind == "ome"
        assert_same_result(result.asarray(), denoise(STACK[0, 0], sigma=8))


def test_a_set_keeps_its_names_or_is_refused(cli):
    names = ["a.ome.tif", "b.ome.tif"]
    for z, name in enumerate(names):
        write(f"in/{name}", STACK[z, 0], described(z, names))
    assert cli("denoise in/a.ome.tif in/new.ome.tif").failed_with(1, "a.ome.tif", "keep its name")
    assert "one of a set" in cli("denoise in --out-dir out --sigma 8").err
    assert_same_result(tifffile.imread("out/a.ome.tif"), denoise(STACK[:, 0], sigma=8))


def test_a_companion_file_goes_with_its_set(cli):
    only = '<BinaryOnly MetadataFile="a.companion.ome" UUID="urn:uuid:9"/>'
    write("in/a.ome.tif", STACK[0, 0], ROOT.format(0, only))
    Path("in/a.companion.ome").write_text(described(9, ["a.ome.tif"]))
    cli("denoise in --out-dir out --dtype float32")
    expected = described(9, ["a.ome.tif"]).replace("uint16", "float")
    assert Path("out/a.companion.ome").read_text() == expected
    in_place = "denoise in/a.ome.tif in/a.ome.tif --overwrite --dtype float32"
    assert cli(in_place).failed_with(1, "a.companion.ome")


@pytest.mark.parametrize(
    ("source", "axes"), [("in.npy", "TZYX"), ("in.tif", "ZCYX"), ("in.png", "YXS")]
)
def test_the_name_asks_for_ome_xml(cli, source, axes):
    np.save("in.npy", STACK)
    calibration = {"axes": "ZCYX", "unit": "um", "spacing": 0.5}
    tifffile.imwrite("in.tif", STACK, imagej=True, resolution=(10, 10), metadata=calibration)
    save("in.png", small_noisy())
    cli("denoise", source, "out.ome.tif --sigma 0 --residual r.ome.tif")
    for name in ("r.ome.tif", "out.ome.tif"):
        with tifffile.TiffFile(name) as result:
            assert (result.series[0].kind, result.series[0].axes) == ("ome", axes)
            assert ('PhysicalSizeX="0.1"' in result.ome_metadata) == (source == "in.tif")
    assert_array_equal(tifffile.imread("out.ome.tif"), small_noisy() if axes == "YXS" else STACK)
