"""Raw files that tifffile writes, and LibRaw, darktable and RawTherapee develop."""

import json
import os
import shutil
import struct
import subprocess
from io import BytesIO
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
import rawpy
import tifffile
from astropy.io import fits
from numpy.testing import assert_allclose, assert_array_equal
from PIL import Image
from PIL.ExifTags import IFD, Base
from threadpoolctl import threadpool_limits

from experiments.sensors import RGGB, WHITE, X_TRANS, Camera, mosaic_of, save_dng
from tests.images import colour_photo, eight_bit, gain, load, psnr, save, small_noisy
from wpdenoise.io.exif import parse_block
from wpdenoise.io.ifd import ASCII, UNDEFINED, Field
from wpdenoise.io.raw import levels, libraw
from wpdenoise.io.raw.makers import records_of

CAMERA = Camera(64, 50)
LIGHT = CAMERA.light(colour_photo(144, 192))
XMP = b'<?xpacket begin=""?><x:xmpmeta xmlns:x="adobe:ns:meta/"/><?xpacket end="w"?>'


def opcode_list(*opcodes):
    coded = [struct.pack(">4I", n, 0x01030000, 0, len(body)) + body for n, body in opcodes]
    return struct.pack(">I", len(coded)) + b"".join(coded)


GAIN_MAP = opcode_list(
    (9, struct.pack(">10I4dI4f", 0, 0, 144, 192, 0, 1, 1, 1, 2, 2, 1, 1, 0, 0, 1, 1, 1.2, 1.4, 1.6))
)


def bayer(path="in.dng", **options):
    samples = CAMERA.exposed(mosaic_of(LIGHT))
    save_dng(path, samples, **options)
    return samples


def bordered(path):
    """With masked borders, a crop, a gain map, and on its side. RawTherapee opens no tiny file."""
    samples = CAMERA.exposed(np.pad(mosaic_of(LIGHT), [(6, 250), (10, 198)]))
    tags = (
        (274, "H", 1, 6),
        (700, "B", len(XMP), XMP),
        (50719, "I", 2, (4, 4)),
        (50720, "I", 2, (184, 136)),
        (50829, "I", 4, (6, 10, 150, 202)),
        (50936, "s", 0, "Its own profile"),
        (51009, 7, len(GAIN_MAP), GAIN_MAP),
    )
    save_dng(path, samples, tags=tags, byteorder=">")
    return samples


def x_trans(path):
    """LibRaw develops none that is under 512 pixels wide."""
    save_dng(path, CAMERA.exposed(np.tile(mosaic_of(LIGHT, X_TRANS), (4, 3)), 1), X_TRANS)


def linear(path):
    save_dng(path, CAMERA.exposed(LIGHT), None)


def cameras_own(path, height=144, width=192, model="NIKON D700", change=lambda samples: None):
    """A NEF as a Nikon D700 writes it: a preview, with the raw image and EXIF below it."""
    samples = CAMERA.exposed(mosaic_of(CAMERA.light(colour_photo(height, width)))) - 400
    change(samples)
    names = [(271, "s", 0, "NIKON CORPORATION"), (272, "s", 0, model), (274, "H", 1, 8)]
    cell = [(33421, "H", 2, (2, 2)), (33422, "B", 4, (0, 1, 1, 2)), (0x7037, "h", 3, (2, 5, 9))]
    with tifffile.TiffWriter(path, byteorder=">") as tiff:
        preview = eight_bit(colour_photo(height, width))[::2, ::2]
        more = [(33434, "2I", 1, (1, 60)), (700, "B", len(XMP), XMP)]
        tiff.write(preview, subfiletype=1, subifds=1, extratags=names + more, metadata=None)
        tiff.write(samples, photometric=32803, extratags=cell, metadata=None)
    return samples


def samples_of(path):
    with rawpy.imread(str(path)) as raw:
        return np.atleast_3d(raw.raw_image)[..., :3].squeeze().copy()


# Each gets one thread: with more, X-Trans is interpolated differently from run to run.
def by_libraw(path, is_balanced=True):
    with rawpy.imread(path) as raw, threadpool_limits(1, "openmp"):
        return raw.postprocess(use_camera_wb=is_balanced, no_auto_bright=True, adjust_maximum_thr=0)


def by_darktable(path):
    options = ["--core", "--configdir", "darktable", "--cachedir", "darktable"]
    subprocess.run(["darktable-cli", path, f"{path}.png", *options], capture_output=True)
    return load(f"{path}.png")


def by_rawtherapee(path):
    command = ["rawtherapee-cli", "-o", f"{path}.png", "-n", "-b8", "-q", "-Y", "-c", path]
    subprocess.run(command, capture_output=True, env=os.environ | {"OMP_NUM_THREADS": "1"})
    return load(f"{path}.png")


def needing(program, develop):
    reason = f"{program} is not installed"
    return pytest.param(develop, marks=pytest.mark.skipif(not shutil.which(program), reason=reason))


@pytest.mark.parametrize(
    "develop",
    [by_libraw, needing("darktable-cli", by_darktable), needing("rawtherapee-cli", by_rawtherapee)],
)
@pytest.mark.parametrize("make", [bordered, x_trans, linear])
def test_a_dng_develops_as_it_did(cli, make, develop):
    make("in.dng")
    assert cli("denoise in.dng out.dng --sigma 0").status == 0
    before = develop("in.dng")
    assert before.std() > 20
    assert_array_equal(develop("out.dng"), before)


def test_a_dng_keeps_its_tags_and_borders_and_loses_its_noise(cli):
    samples = bordered("in.dng")
    cli("denoise in.dng out.dng")
    result, inside = samples_of("out.dng"), np.zeros(samples.shape, bool)
    inside[6:150, 10:202] = True
    assert_array_equal(result[~inside], samples[~inside])
    assert gain(samples[inside], result[inside], mosaic_of(LIGHT).ravel() + 512) > 6
    with tifffile.TiffFile("in.dng") as before, tifffile.TiffFile("out.dng") as after:
        old, new = ({t.code: t.value for t in each.pages[0].tags} for each in (before, after))
        assert after.pages[0].is_tiled and new[259] == 7
    for code in old.keys() - {259, 273, 278, 279}:
        assert new[code] == old[code]


@pytest.mark.parametrize(("pattern", "least"), [(X_TRANS, 5), (None, 8)])
def test_other_sensors_are_denoised(cli, pattern, least):
    light = LIGHT if pattern is None else mosaic_of(LIGHT, pattern)
    save_dng("in.dng", CAMERA.exposed(light), pattern)
    cli("denoise in.dng out.dng")
    assert gain(tifffile.imread("in.dng"), samples_of("out.dng"), light + 512) > least


def test_a_cameras_own_file_becomes_a_dng_like_it(cli):
    samples = cameras_own("in.nef")
    assert "preview" in cli("denoise in.nef out.dng --sigma 0").err
    assert_array_equal(samples_of("out.dng"), samples)
    assert psnr(by_libraw("out.dng"), by_libraw("in.nef", is_balanced=False) + 1e-3) > 50
    with tifffile.TiffFile("in.nef") as before, tifffile.TiffFile("out.dng") as after:
        first = after.pages[0]
        assert_array_equal(first.asarray(), before.pages[0].asarray())
        assert (first.tags[272].value, first.tags[274].value) == ("NIKON D700", 8)
        assert first.tags[700].value == XMP
        assert first.tags[34665].value["ExposureTime"] == (1, 60)
        assert first.pages[0].tags[0x7037].value == (2, 5, 9)


def test_a_table_of_linearisation_is_applied_once(cli):
    table = np.arange(256) ** 2 // 5 + 512
    codes = eight_bit(mosaic_of(colour_photo(64, 64)))
    save_dng("in.dng", codes, tags=((50712, "H", 256, table.tolist()),))
    cli("denoise in.dng out.dng --sigma 0")
    assert_array_equal(samples_of("out.dng"), table[codes])


def test_pixels_that_an_opcode_marks_as_dead_stay_marked(cli):
    samples, dead = CAMERA.exposed(mosaic_of(LIGHT)), opcode_list((4, bytes(8)))
    samples[20::31, 9::37] = 0
    save_dng("in.dng", samples, tags=((51008, 7, len(dead), dead),))
    cli("denoise in.dng out.dng")
    assert_array_equal(samples_of("out.dng") == 0, samples == 0)


def test_a_lossy_dng_is_taken_off_its_curve(cli):
    square = opcode_list((8, struct.pack(">9I3d", 0, 0, 64, 64, 0, 3, 1, 1, 2, 0, 0, 1)))
    tags = ((50717, "H", 3, [255] * 3), (51009, 7, len(square), square))
    jpeg = BytesIO()
    Image.new("RGB", (64, 64), (153, 153, 153)).save(jpeg, "JPEG")
    save_dng("in.dng", np.zeros((64, 64, 3), "u1"), None, 51, tags)
    with tifffile.TiffFile("in.dng", mode="r+") as tiff:
        page = tiff.pages[0]
        tiff.filehandle.seek(page.dataoffsets[0])
        tiff.filehandle.write(jpeg.getvalue())
        page.tags[279].overwrite(jpeg.tell())
        page.tags[259].overwrite(34892)
    cli("denoise in.dng out.npy --sigma 0")
    assert_allclose((np.load("out.npy") - 256) / (65535 - 256), ((153 - 51) / 204) ** 2, 1e-4)
    cli("denoise in.dng out.dng --sigma 0")
    assert jpeg.getvalue() in Path("out.dng").read_bytes()
    assert cli("denoise in.dng out.dng --sigma 0").status == 0


def test_pictures_are_developed_and_arrays_are_not(cli):
    samples = bordered("in.dng")
    assert "developed by LibRaw" in cli("denoise in.dng out.jpg --compare c.png").err
    shown = load("out.jpg")
    assert shown.shape == (192, 144, 3) and Image.open("out.jpg").getexif()[274] == 1
    assert psnr(np.rot90(shown), 0.95 * colour_photo(144, 192)) > 26
    assert np.ptp(load("c.png")[40:500, 20:380].astype(int), axis=2).mean() > 15
    cli("denoise in.dng out.tif --sigma 0")
    assert tifffile.imread("out.tif").dtype == np.uint16
    cli("denoise in.dng out.fits --sigma 0 --residual r.tif")
    assert_array_equal(fits.getdata("out.fits"), samples[6:150, 10:202])
    assert fits.getval("out.fits", "BAYERPAT") == "RGGB"
    assert tifffile.imread("r.tif").shape == (144, 192)


def test_a_batch_writes_dng_and_keeps_a_jpeg_of_the_same_name_apart(cli):
    save("in/a.jpg", small_noisy())
    cameras_own("in/a.NEF")
    bayer("in/b.tif")
    assert cli("denoise in --out-dir out --sigma 0").status == 0
    assert {path.name for path in Path("out").iterdir()} == {"a.jpg", "a.dng", "b.dng"}
    assert cli("denoise in --out-dir jpg --format jpg --sigma 0").status == 0
    assert {path.name for path in Path("jpg").iterdir()} == {"a.jpg", "a.NEF.jpg", "b.jpg"}


def test_saturated_pixels_stay_saturated(cli):
    samples = CAMERA.exposed(2 * mosaic_of(LIGHT))
    save_dng("in.dng", samples)
    record = json.loads(cli("denoise in.dng out.dng --json").out)
    assert record["taken_for"] == [] and np.mean(samples == WHITE) > 0.02
    assert (samples_of("out.dng")[samples == WHITE] == WHITE).all()


@pytest.mark.parametrize("damage", ["cut", "zeros", "float", "quad", "filters"])
def test_what_cannot_be_read_gets_one_line(cli, damage):
    samples = bayer()
    cli("denoise in.dng in.dng --sigma 0 --overwrite")
    data = Path("in.dng").read_bytes()
    if damage == "cut":
        cameras_own("in.dng")
        Path("in.dng").write_bytes(Path("in.dng").read_bytes()[:-9000])
    elif damage == "zeros":
        Path("in.dng").write_bytes(data[:9000] + bytes(len(data) - 10000) + data[-1000:])
    elif damage == "float":
        save_dng("in.dng", samples.astype("f4"))
    elif damage == "quad":
        bayer(pattern=RGGB.repeat(2, 0).repeat(2, 1))
    else:
        bayer(pattern=np.array([[0, 1], [2, 3]]), tags=((50710, "B", 4, (1, 4, 3, 5)),))
    assert cli("denoise in.dng out.dng").failed_with(1, "in.dng: ")
    assert not Path("out.dng").exists()


def test_only_raw_files_become_dng(cli, monkeypatch):
    save("in.png", small_noisy())
    bayer()
    assert cli("denoise in.png out.dng").failed_with(2, "only from camera raw")
    assert cli("denoise in.dng out.dng --residual r.dng").failed_with(2, "r.dng")
    assert cli("denoise in.dng out.dng --dtype float32").failed_with(1, "FITS")
    monkeypatch.setattr("wpdenoise.common.extras.find_spec", lambda name: None)
    assert cli("denoise in.dng out.png").failed_with(1, 'pip install "wpdenoise[raw]"')


def exif_block(**tags):
    exif = Image.Exif()
    exif.update({Base[name]: value for name, value in tags.items()})
    return exif.tobytes()[6:]


def box(kind, body):
    return struct.pack(">I4s", len(body) + 8, kind) + body


def test_exif_is_found_in_canons_boxes_and_in_fujis_jpeg():
    note = exif_block(Artist="a maker's note")
    boxes = (
        [b"CMT1", exif_block(Model="R5")],
        [
            b"CMT2",
            exif_block(LensModel="RF"),
        ],
        [b"CMT3", note],
    )
    canon = bytes.fromhex("85c0b687820f11e08111f4ce462b6a48") + b"".join(box(*b) for b in boxes)
    exif = records_of(box(b"ftyp", b"crx " + bytes(4)) + box(b"moov", box(b"uuid", canon))).exif
    assert exif.main[Base.Model][:2] == (ASCII, b"R5\0")
    assert exif.children[IFD.Exif][Base.LensModel].value == b"RF\0"
    assert exif.children[IFD.Exif][Base.MakerNote] == Field(UNDEFINED, note[8:], 8)
    jpeg, block = BytesIO(), exif_block(Model="X-T3")
    Image.new("RGB", (8, 8)).save(jpeg, "JPEG", exif=b"Exif\0\0" + block)
    raf = b"FUJIFILMCCD-RAW ".ljust(84) + struct.pack(">2I", 92, jpeg.tell()) + jpeg.getvalue()
    assert records_of(raf).exif.main == parse_block(block).main


def raw_tags(path):
    with tifffile.TiffFile(path) as tiff:
        first = tiff.pages[0]
        return {tag.code: tag.value for page in (first, *(first.pages or ())) for tag in page.tags}


def test_the_white_level_does_not_depend_on_the_scene(cli):
    def with_highlights(samples):
        np.minimum(samples, 15360, out=samples)[:5, :5] = 15360

    cameras_own("dull.nef", change=lambda samples: np.minimum(samples, 9000, out=samples))
    cameras_own("bright.nef", change=with_highlights)
    cli("denoise dull.nef bright.nef --out-dir out --sigma 0")
    assert raw_tags("out/dull.dng")[50717] == raw_tags("out/bright.dng")[50717]


@pytest.mark.parametrize(
    ("model", "stated", "white"),
    [
        ("Canon EOS 30D", None, 3398),
        ("Canon EOS R5", [3900] * 4, 3900),
        ("SONY A7", [3900] * 4, 4095),
    ],
)
def test_whose_white_is_believed(model, stated, white):
    raw = SimpleNamespace(white_level=4095, camera_white_level_per_channel=stated)
    assert levels.white_of(raw, model) == white


def test_blacks_keep_the_fractions_that_masked_pixels_show():
    true = np.array([[127.97, 128.03], [127.95, 128.5]])
    samples = np.rint(np.random.default_rng(0).normal(np.tile(true, (1000, 30)), 2))[..., None]
    assert_allclose(
        levels.refined_blacks(np.floor(true), samples, 12, 40),
        [[128, 128], [128, 128.5]],
        atol=0.04,
    )
    assert_array_equal(levels.refined_blacks(0 * true, samples, 12, 40), 0)


def test_panasonics_dead_pixels_take_their_own_colours_value():
    mosaic = np.tile(np.array([[100, 200], [300, 400]], np.uint16), (4, 4))
    expected = mosaic.copy()
    mosaic[0, 0] = mosaic[3, 4] = mosaic[3, 6] = 0
    libraw._without_zeros(mosaic)
    assert_array_equal(mosaic, expected)


def test_what_would_develop_wrongly_is_refused_by_name(cli):
    cameras_own("new.nef", model="NIKON Q 1")
    cameras_own("scan.nef", model="LS-5000 ED")
    bayer("rows.dng", tags=((50975, "H", 1, 2),))
    Path("back.iiq").write_bytes(b"II*\0\x10\0\0\0IIIICwaR" + bytes(99))
    reasons = {
        "new.nef": "DNG Converter",
        "scan.nef": "scanner",
        "rows.dng": "interleaved",
        "back.iiq": "Phase One",
    }
    for name, reason in reasons.items():
        assert cli(f"denoise {name} out.dng").failed_with(1, name, reason)


def test_a_dng_says_that_it_was_denoised(cli):
    bayer()
    cli("denoise in.dng same.dng --sigma 0")
    cli("denoise in.dng out.dng")
    assert raw_tags("out.dng")[50935] == (1, 1) and 50935 not in raw_tags("same.dng")


def test_fujifilms_exposure_bias_is_found():
    records = struct.pack(">I HH2s HHhH", 2, 0x130, 2, b"ab", 0x9650, 4, -172, 100)
    raf = b"FUJIFILMCCD-RAW ".ljust(84, b"\0") + struct.pack(">4I", 0, 0, 100, 18) + records
    assert records_of(raf).exposure == 1.72
