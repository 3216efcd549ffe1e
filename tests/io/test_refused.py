from pathlib import Path

import pytest

from tests.images import save, small_noisy

CONTENTS = {
    "OpenEXR": b"v/1\x01\2\0\0\0",
    "Olympus OIR, OIB or VSI": b"OLYMPUSRAWFORMAT",
}


@pytest.mark.parametrize("name", CONTENTS)
def test_refusals_name_the_format_and_a_way_out(cli, name):
    Path("in").write_bytes(CONTENTS[name] + bytes(300))
    assert cli("denoise in out.tif").failed_with(1, f"in: {name} is not supported", "TIFF")


def test_a_folders_unreadable_pictures_are_counted(cli):
    for name in ("a.jpg", "b.avif", "c.nef"):
        save(f"in/{name}", small_noisy(), format={"c.nef": "TIFF"}.get(name))
    Path("in/scan.001").write_bytes(CONTENTS["OpenEXR"])
    Path("in/notes.txt").write_text("P1 was the first plate")
    result = cli("denoise in --out-dir out")
    assert "4 images: 2 denoised, 2 failed" in result.err
    assert "c.nef: damaged camera raw" in result.err
    assert result.status == 1


@pytest.mark.parametrize(("suffix", "extra"), [("heic", "heif"), ("fits", "fits"), ("mrc", "mrc")])
def test_a_missing_extra_gets_the_command_that_installs_it(cli, monkeypatch, suffix, extra):
    save("in.png", small_noisy(1))
    cli(f"denoise in.png in.{suffix} --sigma 0")
    monkeypatch.setattr("wpdenoise.common.extras.find_spec", lambda name: None)
    advice = f'pip install "wpdenoise[{extra}]"'
    assert cli(f"denoise in.{suffix} out.png").failed_with(1, f"in.{suffix}", advice)
    assert cli(f"denoise missing.png out.{suffix}").failed_with(1, f"out.{suffix}", advice)
