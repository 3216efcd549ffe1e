"""CZI, ND2 and LIF, to OME-TIFF and OME-Zarr. Nothing writes ND2, so its reader is a stand-in."""

import json
import re
import struct
from pathlib import Path
from types import SimpleNamespace as Some

import numpy as np
import ome_types
import pytest
import tifffile
import zarr
from numpy.testing import assert_array_equal
from ome_zarr_models import open_ome_zarr
from pylibCZIrw import czi

from tests.images import noisy, small_noisy
from tests.programs import BIO_FORMATS, needs, output_of
from wpdenoise import denoise
from wpdenoise.io.planes import cause_of

# Scenes, t, c and z.
SCENES = noisy(np.full((2, 2, 2, 3, 32, 40), 500), 20).astype(np.uint16)
NAMES, COLOURS = ["GFP & µ", "DAPI"], [(0, 255, 0), (0, 0, 255)]
LEICA_DYES = """<Attachment><ATLConfocalSettingDefinition>
<Spectro><MultiBand Channel="1" DyeName="A"/><MultiBand Channel="2" DyeName="off"/>
<MultiBand Channel="3" DyeName="B"/></Spectro><DetectorList><Detector Channel="1" IsActive="1"/>
<Detector Channel="2" IsActive="0"/><Detector Channel="3" IsActive="1"/></DetectorList>
</ATLConfocalSettingDefinition></Attachment>"""


def save_czi(name, scenes=SCENES):
    with czi.create_czi(name) as file:
        for s, t, c, z in np.ndindex(scenes.shape[:4]):
            for left in (0, 20):  # two tiles, left of the origin
                tile = np.ascontiguousarray(scenes[s, t, c, z, :, left : left + 20, None])
                file.write(tile, (100 * s + left - 50, -7), {"T": t, "C": c, "Z": z}, scene=s)
        shown = {
            number: czi.ChannelDisplaySettingsDataClass(
                True, czi.TintingMode.Color, czi.Rgb8Color(*rgb), 0, 1
            )
            for number, rgb in enumerate(COLOURS)
        }
        steps = {"scale_x": 2e-7, "scale_y": 2e-7, "scale_z": 1e-6}
        file.write_metadata(channel_names=dict(enumerate(NAMES)), display_settings=shown, **steps)


def save_lif(name, values, dimensions):
    """`dimensions` are Leica's number and the step, for each axis but the channels' first."""
    channels = (
        f'<ChannelDescription DataType="0" ChannelTag="0" Resolution="16" Min="0" Max="65535" '
        'NameOfMeasuredQuantity="" Unit="" '
        f'LUTName="{table}" IsLUTInverted="0" BitInc="0" BytesInc="{number * values.strides[0]}"/>'
        for number, table in enumerate(("Green", "Blue"))
    )
    axes = (
        f'<DimensionDescription DimID="{number}" NumberOfElements="{size}" Origin="0" Unit="m" '
        f'Length="{step * (size - 1)}" BitInc="0" BytesInc="{stride}"/>'
        for (number, step), size, stride in zip(dimensions, values.shape[1:], values.strides[1:])
    )
    xml = (
        '<LMSDataContainerHeader Version="2"><Element Name="all"><Children><Element Name="cell">'
        f"<Data><Image><ImageDescription><Channels>{''.join(channels)}</Channels><Dimensions>"
        f"{''.join(axes)}</Dimensions></ImageDescription>{LEICA_DYES}</Image></Data>"
        f'<Memory Size="{values.nbytes}" MemoryBlockID="b"/></Element></Children></Element>'
        "</LMSDataContainerHeader>"
    )
    header = struct.pack("<IIBI", 0x70, 2 * len(xml) + 5, 42, len(xml)) + xml.encode("utf-16-le")
    block = struct.pack("<IIBQBI", 0x70, 16, 42, values.nbytes, 42, 1) + b"b\0"
    Path(name).write_bytes(header + block + values.tobytes())


def images_in(name):
    with tifffile.TiffFile(name) as file:
        described = ome_types.from_xml(file.ome_metadata).images
        return [image.pixels for image in described], [each.asarray() for each in file.series]


def colours_of(pixels):
    return [channel.color.as_rgb_tuple() for channel in pixels.channels]


def test_czi_keeps_every_scene_and_its_description(cli):
    save_czi("in.czi")
    assert "tiles of each scene are joined" in cli("denoise . --out-dir out --sigma 0").err
    described, values = images_in("out/in.ome.tif")
    assert_array_equal(values, SCENES)
    for pixels in described:
        assert (pixels.size_t, pixels.size_c, pixels.size_z) == (2, 2, 3)
        assert (pixels.physical_size_x, pixels.physical_size_z) == (0.2, 1)
        assert ([each.name for each in pixels.channels], colours_of(pixels)) == (NAMES, COLOURS)


def test_each_scene_goes_along_its_own_axis(cli):
    save_czi("in.czi")
    cli("denoise in.czi out.tif --along z --sigma 20")
    expected = denoise(SCENES, along=3, sigma=20)
    assert np.abs(np.array(images_in("out.tif")[1], int) - expected).max() <= 1


def test_czi_in_colour_becomes_rgb(cli):
    with czi.create_czi("in.czi") as file:
        file.write(np.ascontiguousarray(small_noisy()[..., ::-1]))
    cli("denoise in.czi out.tif --sigma 0")
    assert_array_equal(tifffile.imread("out.tif"), small_noisy())


def test_a_store_has_every_scene_and_its_description(cli, monkeypatch):
    monkeypatch.setattr("wpdenoise.io.ome_zarr.new._CHUNK", 32)
    save_czi("in.czi")
    for _ in range(2):  # it replaces its own result
        assert cli("denoise in.czi --out-dir out --format zarr --sigma 0").status == 0
    for number, scene in enumerate(SCENES):
        group = zarr.open_group(f"out/in.ome.zarr/{number}", mode="r")
        described = open_ome_zarr(group).attributes
        assert_array_equal(group["0"], scene)
        assert_array_equal(group["1"], np.rint(scene.reshape(2, 2, 3, 16, 2, 20, 2).mean((4, 6))))
        assert described.multiscales[0].datasets[1].coordinateTransformations[0].scale[2:] == [
            1,
            0.4,
            0.4,
        ]
        assert [each["label"] for each in group.attrs["omero"]["channels"]] == NAMES
    assert cli("denoise out/in.ome.zarr again.zarr --sigma 0").status == 0


def test_an_edited_store_is_not_replaced(cli):
    save_czi("in.czi", SCENES[:1])
    cli("denoise in.czi out.zarr --sigma 0")
    zarr.open_group("out.zarr", mode="r+").attrs["mine"] = 1
    assert cli("denoise in.czi out.zarr --sigma 0").failed_with(1, "edited")
    assert json.loads(Path("out.zarr/.zattrs").read_text())["mine"] == 1
    assert sorted(path.name for path in Path().iterdir()) == ["in.czi", "out.zarr"]


def test_lif_keeps_its_axes_and_its_tiles(cli):
    values = np.ascontiguousarray(SCENES.transpose(2, 0, 1, 3, 4, 5))
    save_lif("in.lif", values, [(10, 1), (4, 2.5), (3, 1e-6), (2, 2e-7), (1, 2e-7)])
    cli("denoise in.lif out.ome.tif --sigma 0")
    described, found = images_in("out.ome.tif")
    assert_array_equal(found, SCENES)
    assert (described[1].time_increment, described[1].physical_size_y) == (2.5, 0.2)
    assert colours_of(described[1]) == COLOURS


def test_lif_wavelengths_become_channels_and_vertical_scans_lie_flat(cli):
    values = SCENES[0]
    save_lif("in.lif", values, [(5, 1e-8), (2, 3e-7), (3, 1e-6), (1, 2e-7)])
    assert "XZ scan" in cli("denoise in.lif out.tif --sigma 0").err
    (pixels,), (found,) = images_in("out.tif")
    assert_array_equal(found, values.reshape(4, 3, 32, 40))
    assert [each.name for each in pixels.channels] == ["A, 0 nm", "A, 10 nm", "B, 0 nm", "B, 10 nm"]
    assert (pixels.physical_size_y, pixels.physical_size_z) == (1, 0.3)


def test_nd2_keeps_every_position(cli, monkeypatch):
    frames, volume = SCENES[:, :, :, 0].swapaxes(0, 1), Some(axesCalibrated=(True, True, False))
    channels = [Some(channel=Some(name=n, color=c), volume=volume) for n, c in zip(NAMES, COLOURS)]
    file = Some(
        sizes=dict(zip("TPCYX", frames.shape)),
        dtype=frames.dtype,
        is_rgb=False,
        metadata=Some(channels=channels),
        attributes=Some(sequenceCount=4),
        experiment=[Some(type="TimeLoop", parameters=Some(periodMs=250))],
        voxel_size=lambda: (0.3, 0.3, 1.0),
        read_frame=frames.reshape(4, 2, 32, 40).__getitem__,
        close=lambda: None,
    )
    monkeypatch.setattr("nd2.ND2File", lambda _: file)
    Path("in.nd2").write_bytes(b"\xda\xce\xbe\x0a")
    cli("denoise in.nd2 out.tif --sigma 0")
    described, found = images_in("out.tif")
    assert_array_equal(found, SCENES[:, :, :, 0])
    assert (described[0].time_increment, described[0].physical_size_z) == (0.25, None)


def test_time_stamps_give_the_step(cli, monkeypatch):
    stamps = "<T><Positions><List><Offsets>0 90.5</Offsets></List></Positions></T>"
    around = ["Metadata", "Information", "Image", "Dimensions"]
    xml = "".join(f"<{tag}>" for tag in around) + stamps + "".join(f"</{t}>" for t in around[::-1])
    save_czi("in.czi")
    monkeypatch.setattr(czi.CziReader, "raw_metadata", f"<Document>{xml}</Document>")
    cli("denoise in.czi out.tif --sigma 0")
    assert images_in("out.tif")[0][0].time_increment == 90.5


def test_planes_that_a_file_lacks_are_told(cli):
    with czi.create_czi("in.czi") as file:
        for t, z in ((0, 0), (0, 1), (1, 0)):
            file.write(SCENES[0, t, 0, z, ..., None], plane={"T": t, "C": 0, "Z": z})
    assert "lacks 1 plane" in cli("denoise in.czi out.tif --sigma 0").err


def test_they_are_never_overwritten(cli):
    save_czi("in.czi")
    Path("in.tif").write_bytes(whole := Path("in.czi").read_bytes())
    assert cli("denoise in.czi in.czi --overwrite").failed_with(2, "only read")
    assert cli("denoise in.tif in.tif --overwrite").failed_with(1, "never overwritten")
    assert Path("in.tif").read_bytes() == Path("in.czi").read_bytes() == whole


def test_cut_files_get_one_line(cli):
    save_czi("in.czi")
    save_lif("in.lif", SCENES[0, 0], [(3, 1), (2, 1), (1, 1)])
    Path("in.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(999))
    for path in list(Path().iterdir()):
        path.write_bytes(path.read_bytes()[: path.stat().st_size // 2])
        assert cli("denoise", path, "out.tif").failed_with(1, path.name, "damaged")


def test_a_librarys_message_loses_its_raw_bytes():
    for raw in (b"\xa7\x02j", b"it's", b"'\"\x00"):
        assert cause_of(ValueError(f"bad mark {raw!r} in\n'a.nd2'")) == "bad mark in 'a.nd2'"


@pytest.mark.parametrize("extra", ["czi", "nd2", "lif", "dicom", "nifti"])
def test_a_missing_extra_is_named(cli, monkeypatch, extra):
    starts = {"czi": b"ZISRAWFILE", "nd2": b"\xda\xce\xbe\x0a", "lif": b"p\0\0\0abcd*"}
    starts |= {"dicom": bytes(128) + b"DICM", "nifti": bytes(344) + b"n+1\0"}
    Path("in").write_bytes(starts[extra])
    monkeypatch.setattr("wpdenoise.common.extras.find_spec", lambda name: None)
    assert cli("denoise in out.tif").failed_with(1, f"wpdenoise[{extra}]")


@needs("java", BIO_FORMATS)
def test_bio_formats_sees_the_description(cli):
    save_czi("in.czi")
    cli("denoise in.czi out.ome.tif --sigma 0")
    tool = ("java", "-Dfile.encoding=UTF-8", "-cp", BIO_FORMATS, "loci.formats.tools.ImageInfo")
    told = output_of(*tool, "-no-upgrade", "-nopix", "-omexml-only", "-novalid", "out.ome.tif")
    images = ome_types.from_xml(re.search("<OME.*</OME>", told.decode(), re.DOTALL)[0]).images
    assert [(each.pixels.size_t, each.pixels.size_c, each.pixels.size_z) for each in images] == [
        (2, 2, 3)
    ] * 2
    assert [each.name for each in images[1].pixels.channels] == NAMES
    assert (colours_of(images[1].pixels), images[1].pixels.physical_size_x) == (COLOURS, 0.2)
