import json
import warnings
from pathlib import Path

import numpy as np
import pytest
import tifffile
from astropy.io import fits
from astropy.wcs import WCS
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import assert_same_result, load, noisy, rms, save, small_noisy
from wpdenoise import denoise


def sky(*shape, dtype=np.float32):
    return noisy(np.full((*shape, 32, 40), 100), 6).astype(dtype)


@pytest.mark.parametrize("dtype", ["u1", "i1", "u2", "i2", "u4", "i4", "f4", "f8"])
@pytest.mark.parametrize("shape", [(), (4,), (1, 2)])
def test_type_shape_and_header_are_kept(cli, dtype, shape):
    unit = fits.PrimaryHDU(sky(*shape, dtype=dtype))
    unit.header.update(OBJECT="M 31", CRVAL1=10.68470833, DATAMAX=999)
    unit.writeto("in.fits", checksum=True)
    said = cli("denoise in.fits out.fits --sigma 6").err
    assert said.count("note") == said.count("--along z") == bool(shape)
    with fits.open("in.fits") as before, fits.open("out.fits") as after:
        assert after[0].verify_checksum() == after[0].verify_datasum() == 1
        old, new = dict(before[0].header), dict(after[0].header)
        assert "wpdenoise" in str(new.pop("HISTORY"))
        assert {key for key in old | new if old[key] != new[key]} == {
            "CHECKSUM",
            "DATASUM",
            "DATAMAX",
        }
        assert_same_result(after[0].data, denoise(sky(*shape, dtype=dtype), sigma=6))
        assert new["DATAMAX"] == pytest.approx(after[0].data.max())


@pytest.mark.parametrize(
    "scaling", [{}, {"BZERO": 32768}, {"BSCALE": 0.25, "BZERO": -7.5}], ids=str
)
@pytest.mark.parametrize("flags", ["", "--dtype float32"])
def test_scaling_and_blanks(cli, scaling, flags):
    scale, zero = scaling.get("BSCALE", 1), scaling.get("BZERO", 0)
    stored = np.rint((sky() - zero) / scale).astype(np.int16)
    stored[4:6, 5:8] = -32768
    unit = fits.PrimaryHDU(stored)
    unit.header.update(scaling, BLANK=-32768)
    unit.writeto("in.fits")
    cli("denoise in.fits out.fits --sigma 6", flags)
    assert fits.getheader("out.fits")["BITPIX"] == (-32 if flags else 16)
    values = fits.getdata("out.fits", uint=False)
    assert_array_equal(np.isnan(values), stored == -32768)
    assert rms(values[6:], 100) < 1.5


def test_further_units_are_denoised_or_copied(cli):
    table = fits.BinTableHDU.from_columns([fits.Column("flux", "E", array=[1.5, 2.5])])
    images = [fits.ImageHDU(sky(), name=name) for name in ("SCI", "ERR", "SCI")]
    fits.HDUList([fits.PrimaryHDU(), *images, table]).writeto("in.fits")
    assert "not denoised: ERR" in cli("denoise in.fits out.fits").err
    with fits.open("out.fits") as after:
        assert [rms(unit.data, 100) < 2 for unit in after[1:4]] == [True, False, True]
        assert_array_equal(after[2].data, sky())
        assert after[4].data["flux"].tolist() == [1.5, 2.5]
    assert "FITS header, its other HDUs" in cli("denoise in.fits out.tif").err


@pytest.mark.parametrize("dtype", ["u2", "i2", "f4"])
def test_compressed_images_lose_nothing_more(cli, dtype):
    unit = fits.CompImageHDU(sky(dtype=dtype), fits.Header({"OBJECT": "M 31"}))
    fits.HDUList([fits.PrimaryHDU(), unit]).writeto("in.fits.fz")
    cli("denoise in.fits.fz out.fits.fz --sigma 6")
    with fits.open("out.fits.fz") as after:
        assert isinstance(after[1], fits.CompImageHDU)
        assert after[1].header["OBJECT"] == "M 31"
        assert_same_result(after[1].data, denoise(fits.getdata("in.fits.fz"), sigma=6))


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_sloppy_cards_and_missing_padding_are_no_obstacle(cli):
    fits.writeto("whole.fits", sky(), fits.Header({"A": 1, "B": 2, "C": 3}))
    data = Path("whole.fits").read_bytes()[: 2880 + sky().nbytes]
    cards = [b"focal   = 1.2e3", b"FILTER  = Ha 7nm / not quoted", b"TEMP    = '-10 \xb0C'"]
    start = data.index(b"A       =")
    sloppy = b"".join(card.ljust(80) for card in cards)
    Path("in.fits").write_bytes(data[:start] + sloppy + data[start + 240 :])
    assert cli("denoise in.fits out.fits").status == 0
    header = fits.getheader("out.fits")
    assert (header["FOCAL"], header["FILTER"], header["TEMP"][:3]) == (1200, "Ha 7nm", "-10")
    assert rms(fits.getdata("out.fits"), 100) < 2


def test_bayerpat_names_a_mosaic(cli):
    fits.writeto("in.fits", sky(), fits.Header({"BAYERPAT": "GRBG"}))
    assert "mosaic" in cli("denoise in.fits out.fits --sigma 6").err
    assert_allclose(fits.getdata("out.fits"), denoise(sky(), sigma=6, mosaic=True))
    assert "mosaic" not in cli("denoise in.fits out.fits --no-mosaic").err


def test_to_and_from_other_formats(cli):
    save("in.png", small_noisy())
    cli("denoise in.png out.fits --sigma 0 --residual r.fits")
    assert_array_equal(fits.getdata("out.fits"), np.moveaxis(small_noisy(), 2, 0))
    assert fits.getdata("r.fits").shape == (3, 40, 48)
    cli("denoise out.fits back.png --sigma 0")
    assert_array_equal(load("back.png"), small_noisy())
    tifffile.imwrite("in.tif", sky(5, dtype="u2"), extratags=[(42113, "s", 0, "100")])
    cli("denoise in.tif out.fits --sigma 0")
    assert_array_equal(np.isnan(fits.getdata("out.fits", uint=False)), sky(5, dtype="u2") == 100)


@pytest.mark.filterwarnings("ignore::astropy.utils.exceptions.AstropyWarning")
def test_what_is_no_whole_image_is_refused(cli):
    fits.PrimaryHDU(np.arange(9)).writeto("spectrum.fits")
    assert cli("denoise spectrum.fits out.fits").failed_with(1, "spectrum.fits", "no image")
    fits.HDUList([fits.PrimaryHDU(sky()), fits.ImageHDU(sky())]).writeto("whole.fits")
    for length in (4000, 9000, 13000):
        Path("in.fits").write_bytes(Path("whole.fits").read_bytes()[:length])
        assert cli("denoise in.fits out.fits").failed_with(1, "in.fits", "truncated")


@pytest.mark.parametrize("dtype", ["f4", "i2"])
def test_unnamed_flags_are_copied(cli, dtype):
    flags = 4 * (sky() > 105).astype("i2")
    units = [
        fits.PrimaryHDU(sky(dtype=dtype)),
        fits.ImageHDU(flags),
        fits.ImageHDU(sky(dtype=dtype)),
    ]
    fits.HDUList(units).writeto("in.fits")
    said = cli("denoise in.fits out.fits --sigma 6").err
    assert "denoised: HDU 0, HDU 2; not denoised: HDU 1" in said
    assert_array_equal(fits.getdata("out.fits", 1), flags)
    assert rms(fits.getdata("out.fits", 2), 100) < 2


def test_dim_unnamed_frames_are_no_flags(cli):
    first, second = np.random.default_rng(0).poisson(0.3, (2, 32, 40)).astype("i2")
    fits.HDUList([fits.PrimaryHDU(first), fits.ImageHDU(second)]).writeto("in.fits")
    assert "denoised: HDU 0, HDU 1\n" in cli("denoise in.fits out.fits").err


@pytest.mark.parametrize("name", ["in.fits", "in.fits.fz"])
@pytest.mark.parametrize(
    ("card", "value"),
    [("'a\tb'", "a b"), ("Ann Lee", "Ann Lee"), ("'José'", "Jose"), ("'open", None)],
)
def test_a_sloppy_card_is_mended_with_a_note(cli, name, card, value):
    kind = fits.CompImageHDU if name.endswith("fz") else fits.PrimaryHDU
    kind(sky(dtype="i2"), fits.Header({"OBSERVER": "nobody"})).writeto(name)
    sloppy = f"OBSERVER= {card}".encode().ljust(80)
    Path(name).write_bytes(
        Path(name).read_bytes().replace(b"OBSERVER= 'nobody  '".ljust(80), sloppy)
    )
    with warnings.catch_warnings(action="ignore"):
        assert "mended: OBSERVER" in cli("denoise", name, "out.fits --sigma 6").err
    with fits.open("out.fits") as result:
        result.verify("exception")
        assert result[-1].header["OBSERVER"] == value if value else "open" in str(result[-1].header)


@pytest.mark.parametrize("dtype", ["u2", "f4"])
def test_the_name_decides_on_compression_and_checksums_stay(cli, dtype):
    fits.PrimaryHDU(sky(dtype=dtype), fits.Header({"OBJECT": "M 13"})).writeto(
        "a.fits", checksum=True
    )
    for names in ("a.fits b.fits.fz", "b.fits.fz c.fits.fz", "c.fits.fz d.fits"):
        assert cli("denoise --sigma 0", names).status == 0
    for name, kind in (("c.fits.fz", fits.BinTableHDU), ("d.fits", fits.PrimaryHDU)):
        with fits.open(name, disable_image_compression=True) as units:
            assert type(units[-1]) is kind
            assert {(unit.verify_checksum(), unit.verify_datasum()) for unit in units} == {(1, 1)}
        values, header = fits.getdata(name, header=True)
        assert_array_equal(values, sky(dtype=dtype))
        assert header["OBJECT"] == "M 13"


@pytest.mark.parametrize("name", ["sd.fits", "sd.fits.fz", "sd.fits.gz"])
def test_maps_have_the_world_coordinates(cli, name):
    cards = {"CTYPE1": "RA---TAN", "CTYPE2": "DEC--TAN", "CRVAL1": 250.4, "CRVAL2": 36.5}
    cards |= {"CRPIX1": 9, "CRPIX2": 4, "CD1_2": 1e-4, "CD2_1": -1e-4, "ROWORDER": "BOTTOM-UP"}
    fits.PrimaryHDU(sky(), fits.Header(cards)).writeto("in.fits")
    cli("denoise in.fits out.png --sigma 6 --residual", name)
    values, header = fits.getdata(name, header=True)
    expected = WCS(fits.getheader("in.fits")).pixel_to_world_values(30, 20)
    assert_allclose(WCS(header).pixel_to_world_values(30, 20), expected)
    assert_allclose(values, sky() - denoise(sky(), sigma=6), atol=1e-4)


def test_rows_from_the_bottom_are_turned_for_display(cli):
    fits.PrimaryHDU(small_noisy(1), fits.Header({"ROWORDER": "BOTTOM-UP"})).writeto("in.fits")
    for name in ("out.png", "out.npy", "out.fits"):
        cli("denoise in.fits --sigma 0", name)
    assert_array_equal(load("out.png"), small_noisy(1)[::-1])
    assert_array_equal(np.load("out.npy"), small_noisy(1))
    assert_array_equal(fits.getdata("out.fits"), small_noisy(1))


def test_three_bare_planes_are_taken_for_rgb(cli):
    planes = small_noisy().transpose(2, 0, 1)
    fits.PrimaryHDU(planes).writeto("in.fits")
    fits.PrimaryHDU(planes, fits.Header({"CTYPE3": "FREQ"})).writeto("cube.fits")
    assert json.loads(cli("denoise in.fits out.png --json").out)["taken_for"] == ["rgb"]
    assert_same_result(load("out.png"), denoise(small_noisy(), channel_axis=-1))
    assert "red, green" not in cli("denoise in.fits z.fits --along z").err
    assert_same_result(fits.getdata("z.fits"), denoise(planes, along=0))
    assert cli("denoise cube.fits no.png").failed_with(1, "3 pages")
    assert cli("denoise in.fits out.mrc").status == cli("tree in.fits --page 2").status == 0
