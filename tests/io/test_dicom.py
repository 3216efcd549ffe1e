"""DICOM, checked with pydicom's own decoders, and with dciodvfy, DCMTK and dcm2niix."""

import json
import shutil
import subprocess
from pathlib import Path

import imagecodecs
import nibabel
import numpy as np
import pydicom
import pytest
from numpy.testing import assert_array_equal
from PIL import Image
from pydicom import Dataset, dcmread, uid
from pydicom.encaps import encapsulate

from tests.images import blobs, eight_bit, gain, noisy, small_noisy
from tests.programs import needs, output_of
from wpdenoise import denoise

SAMPLES = Path(pydicom.__file__).parent / "data" / "test_files"
CLEAN = np.array([1000 + 100 * blobs(64, 3) + 3 * z for z in range(5)])
SLICES = np.rint(noisy(CLEAN, 30)).astype(np.int16)
CHANGED = "ImageType SOPInstanceUID SeriesInstanceUID PixelData DataSetTrailingPadding"
ADDED = "DerivationDescription DerivationCodeSequence SourceImageSequence"
ADDED += " SeriesNumber SeriesDescription"


def save(name, pixels, photometric="MONOCHROME2", **attributes):
    dataset = dcmread(SAMPLES / "CT_small.dcm")
    dataset.set_pixel_data(pixels, photometric, 8 * pixels.itemsize)
    dataset.update(attributes)
    Path(name).parent.mkdir(exist_ok=True)
    dataset.save_as(name)
    return dataset


def save_series(folder, series, order):
    """Names and numbers are out of order, and each slice has a slope of its own."""
    for name, z in enumerate(order):
        place = {"ImagePositionPatient": [0, 0, 5.0 * z], "InstanceNumber": name + 1}
        line = {"RescaleSlope": 1 / (1 + z % 2), "RescaleIntercept": 0, "SeriesInstanceUID": series}
        save(f"{folder}/{series}.{name}", SLICES[z] * np.int16(1 + z % 2), **place, **line)


def errors_in(name):
    told = subprocess.run(["dciodvfy", name], capture_output=True, text=True).stderr
    return {line for line in told.splitlines() if line.startswith("Error")}


def test_a_result_is_a_derived_image_with_all_else_kept(cli):
    source = save("in", SLICES[0])
    assert cli("denoise in out").status == 0
    result = dcmread("out")
    assert gain(SLICES[0], result.pixel_array, CLEAN[0]) > 7
    differing = {
        tag for tag in {*source.keys(), *result.keys()} if source.get(tag) != result.get(tag)
    }
    assert differing == set(map(pydicom.tag.Tag, f"{CHANGED} {ADDED}".split()))
    assert list(result.ImageType) == ["DERIVED", "PRIMARY", "AXIAL"]
    assert result.SourceImageSequence[0].ReferencedSOPInstanceUID == source.SOPInstanceUID
    assert result.file_meta.MediaStorageSOPInstanceUID == result.SOPInstanceUID
    assert result.SOPInstanceUID.is_valid
    assert (result.SeriesNumber, result.SeriesDescription) == (1001, "denoised")
    cli("denoise in other --strength 0.5")
    assert dcmread("other").SeriesInstanceUID != result.SeriesInstanceUID
    assert "--strength 0.5" in dcmread("other").DerivationDescription


@pytest.mark.parametrize(
    ("name", "twin"),
    [
        *((f"MR_small_{kind}", "MR_small") for kind in ("jpeg_ls_lossless", "jp2klossless", "RLE")),
        *((f"MR_small_{kind}", "MR_small") for kind in ("bigendian", "implicit")),
        ("SC_rgb_jpeg_gdcm", "SC_rgb_rle"),
        *((name, name) for name in ("SC_rgb_dcmtk_+eb+cy+np", "SC_ybr_full_422_uncompressed")),
        *((name, name) for name in ("SC_rgb_rle_16bit_2frame", "SC_rgb_small_odd", "SC_rgb_jpeg")),
        *((name, name) for name in ("J2K_pixelrep_mismatch", "examples_overlay", "image_dfl")),
    ],
)
def test_without_noise_the_samples_are_the_same(cli, name, twin):
    assert cli("denoise", SAMPLES / f"{name}.dcm", "out.dcm --sigma 0").status == 0
    assert_array_equal(dcmread("out.dcm").pixel_array, dcmread(SAMPLES / f"{twin}.dcm").pixel_array)


def test_the_lossy_flag_is_set_and_never_reset(cli):
    dataset = dcmread(SAMPLES / "SC_rgb_dcmtk_+eb+cr.dcm")
    del dataset.LossyImageCompression
    dataset.save_as("in.dcm")
    cli("denoise in.dcm out.dcm")
    cli("denoise out.dcm again.dcm")
    assert dcmread("again.dcm").LossyImageCompression == "01"


@pytest.mark.parametrize("photometric", ["MONOCHROME1", "MONOCHROME2"])
def test_padding_stays_and_has_no_say(cli, photometric):
    is_padding, pixels = blobs(64, 6, 1) > 0.3, SLICES[0].copy()
    pixels[is_padding] = np.resize([-2000, -1990], is_padding.sum())
    dataset = save("in.dcm", pixels, photometric)
    dataset.add_new("PixelPaddingRangeLimit", "SS", -1990)
    dataset.save_as("in.dcm")
    cli("denoise in.dcm out.dcm --sigma 30")
    expected = denoise(pixels, mask=~is_padding, sigma=30)
    assert dcmread("out.dcm").PhotometricInterpretation == photometric
    assert_array_equal(dcmread("out.dcm").pixel_array[is_padding], pixels[is_padding])
    assert np.abs(dcmread("out.dcm").pixel_array - expected).max() <= 1


def test_an_overlay_in_unused_bits_is_kept(cli):
    overlay = (np.eye(64) * 2**15).astype("u2")
    dataset = save("in.dcm", SLICES[0].astype("u2") | overlay, BitsStored=12, HighBit=11)
    dataset.add_new((0x6000, 0x0102), "US", 15)
    dataset.save_as("in.dcm")
    cli("denoise in.dcm out.dcm --sigma 30")
    stored = np.frombuffer(dcmread("out.dcm").PixelData, "<u2").reshape(64, 64)
    assert_array_equal(stored & 0xF000, overlay)
    assert gain(SLICES[0], stored & 0xFFF, CLEAN[0]) > 7


def test_a_palette_that_is_no_ramp_becomes_rgb(cli):
    indices, table = small_noisy(1), np.random.default_rng(0).integers(2**16, size=(3, 256))
    dataset = save("in.dcm", indices.reshape(40, 48), "PALETTE COLOR")
    for name, row in zip(("Red", "Green", "Blue"), table):
        dataset.add_new(f"{name}PaletteColorLookupTableDescriptor", "US", [256, 0, 16])
        dataset.add_new(f"{name}PaletteColorLookupTableData", "OW", row.astype("<u2").tobytes())
    dataset.save_as("in.dcm")
    assert "expanded" in cli("denoise in.dcm out.dcm --sigma 0").err
    assert_array_equal(dcmread("out.dcm").pixel_array, table.T[indices.reshape(40, 48)] >> 8)
    assert dcmread("out.dcm").BitsAllocated == 8


def test_along_z_orders_each_series_by_position(cli):
    orders = {"1.2.3": [3, 0, 4, 1, 2], "1.2.4": [2, 1, 0]}
    for series, order in orders.items():
        save_series("in", series, order)
    shutil.copy(SAMPLES / "test-SR.dcm", "in/report")
    result = cli("denoise in --out-dir out --along z --sigma 30")
    assert (result.status, len(list(Path("out").iterdir()))) == (0, 8)
    assert "report: note: skipped" in result.err
    uids = set()
    for series, order in orders.items():
        expected = denoise(SLICES[: len(order)].astype("f4"), along=0, sigma=30)
        for name, z in enumerate(order):
            found = dcmread(f"out/{series}.{name}")
            assert np.abs(found.pixel_array * found.RescaleSlope - expected[z]).max() < 1
            uids.add((series, found.SeriesInstanceUID))
    assert len(uids) == len({new for _, new in uids} - orders.keys()) == 2


def test_enhanced_frames_are_ordered_by_position(cli):
    order, frames = [3, 0, 4, 1, 2], []
    for z in order:
        frames.append(Dataset())
        frames[-1].PlanePositionSequence = [Dataset()]
        frames[-1].PlanePositionSequence[0].ImagePositionPatient = [0, 0, z]
    groups = {"PerFrameFunctionalGroupsSequence": frames, "SharedFunctionalGroupsSequence": []}
    save("in.dcm", SLICES[order], SOPClassUID=uid.EnhancedCTImageStorage, **groups)
    cli("denoise in.dcm out.dcm --along z --sigma 30")
    result = dcmread("out.dcm")
    assert np.abs(result.pixel_array - denoise(SLICES, along=0, sigma=30)[order]).max() <= 1
    assert "DerivationImageSequence" in result.SharedFunctionalGroupsSequence[0]


def test_what_cannot_be_done_gets_one_line(cli):
    save("in.dcm", eight_bit(SLICES[0] / 8))
    whole = Path("in.dcm").read_bytes()
    for cut in (140, 700, len(whole) - 2000):
        Path("cut.dcm").write_bytes(whole[:cut])
        assert cli("denoise cut.dcm out.dcm").failed_with(1, "cut.dcm", "damaged")
    save("huge.dcm", SLICES[0], Rows=60000, Columns=60000)
    assert cli("denoise huge.dcm out.dcm").failed_with(1, "huge.dcm", "limit")
    assert cli("denoise in.dcm out.dcm --dtype float32").failed_with(1, "use TIFF")
    assert cli("denoise", SAMPLES / "rtplan.dcm", "out.dcm").failed_with(1, "RT Plan")
    cli("denoise in.dcm out.png")
    assert cli("denoise out.png out.dcm").failed_with(1, "only from DICOM")
    assert not Path("out.dcm").exists()


@needs("dciodvfy")
@needs("dcmcjpeg")
@needs("dcm2niix")
def test_other_programs(cli):
    save_series("plain", "1.2.3", [3, 0, 4, 1, 2])
    Path("in").mkdir()
    for path in Path("plain").iterdir():
        output_of("dcmcjpeg", "+e1", path, f"in/{path.name}")  # lossless JPEG, of signed values
    assert cli("denoise in --out-dir out --along z --sigma 30").status == 0
    for path in Path("out").iterdir():
        assert errors_in(path) <= errors_in(f"in/{path.name}")
        output_of("dcm2pnm", path, "seen.pgm")
    output_of("dcm2niix", "-f", "seen", "-o", ".", "out")
    seen = nibabel.load("seen.nii").get_fdata().T[:, ::-1]
    assert np.abs(seen - denoise(SLICES.astype("f4"), along=0, sigma=30)).max() < 1


def item(**attributes):
    dataset = Dataset()
    dataset.update(attributes)
    return dataset


def save_enhanced(name, frames, kinds, number=1):
    """Each kind is a frame's depth, its component and its echo time."""
    groups = [
        item(
            PlanePositionSequence=[item(ImagePositionPatient=[0, 0, depth])],
            MRImageFrameTypeSequence=[item(ComplexImageComponent=component)],
            MREchoSequence=[item(EffectiveEchoTime=echo)],
        )
        for depth, component, echo in kinds
    ]
    enhanced = {"PerFrameFunctionalGroupsSequence": groups, "SharedFunctionalGroupsSequence": []}
    save(name, frames, Modality="MR", RescaleIntercept=0, InstanceNumber=number, **enhanced)


def test_echoes_and_phases_are_no_moments_and_a_phase_has_no_floor(cli):
    kinds = [(z, part, echo) for part in ("MAGNITUDE", "PHASE") for echo in (2, 4) for z in (0, 1)]
    phases = np.rint(noisy(CLEAN[:4] - 1000, 30)).astype("i2") + np.int16(
        [[[0]], [[0]], [[600]], [[600]]]
    )
    save_enhanced("in.dcm", np.concatenate([SLICES[:4], phases]), kinds)
    assert cli("denoise in.dcm out.dcm --along t").failed_with(1, "no t axis")
    assert cli("denoise in.dcm out.dcm --noise rician").status == 0
    result = dcmread("out.dcm").pixel_array[4:]
    assert np.abs(result.mean(axis=(1, 2)) - phases.mean(axis=(1, 2))).max() < 0.5


def test_a_file_for_each_volume_is_a_series_in_time(cli):
    volumes = [np.rint(noisy(CLEAN[:2], 30, seed)).astype("i2") for seed in range(4)]
    for number, volume in enumerate(volumes):
        save_enhanced(f"in/{number}", volume, [(z, "MAGNITUDE", 30) for z in (0, 1)], number + 1)
    assert cli("denoise in --out-dir along --along t").status == 0
    cli("denoise in --out-dir apart")
    along, apart = (dcmread(f"{folder}/1").pixel_array for folder in ("along", "apart"))
    assert gain(apart, along, CLEAN[:2]) > 1.5


def test_a_compressed_icon_is_decoded(cli):
    dataset, icon = dcmread(SAMPLES / "MR_small_jp2klossless.dcm"), small_noisy(1, 32, 32)
    layout = {"Rows": 32, "Columns": 32, "BitsAllocated": 8, "BitsStored": 8, "HighBit": 7}
    small = item(SamplesPerPixel=1, PhotometricInterpretation="MONOCHROME2", **layout)
    small.PixelRepresentation = 0
    small.add_new(
        "PixelData", "OB", encapsulate([imagecodecs.jpeg2k_encode(icon, codecformat="j2k")])
    )
    small["PixelData"].is_undefined_length = True
    dataset.IconImageSequence = [small]
    dataset.save_as("in.dcm")
    assert cli("denoise in.dcm out.dcm --sigma 0").status == 0
    assert dcmread("out.dcm").IconImageSequence[0].PixelData == icon.tobytes()


def test_another_mask_makes_another_series(cli):
    save("in", SLICES[0])
    series = []
    for width in (10, 20, 10):
        Image.fromarray(np.tile(np.arange(64) > width, (64, 1))).save("mask.png")
        cli("denoise in out --sigma 30 --mask mask.png")
        series.append(dcmread("out").SeriesInstanceUID)
    assert series[0] == series[2] != series[1]


def test_slices_with_padding_take_their_series_profile(cli):
    padded = np.where(np.arange(64) < 5, -2000, SLICES[1]).astype("i2")
    for name, values in (("in/a", SLICES[0]), ("in/b", padded)):
        save(name, values, RescaleIntercept=0, PixelPaddingValue=-2000)
    for names in ("in/a", "in/b", "in/a in/b --pool"):
        Path("profile.json").write_text(cli("noise --json", names).out)
        assert cli("denoise in --out-dir out --noise profile.json").status == 0


def test_a_series_in_a_batch_has_one_measured_noise(cli):
    save_series("in", "1.2", range(5))
    lines = cli("denoise in --out-dir out --json").out.splitlines()
    noises = [json.loads(line)["noise"] for line in lines]
    assert noises == [noises[0]] * 5
    assert noises[0][0]["sigma"] == pytest.approx(30, rel=0.06)
