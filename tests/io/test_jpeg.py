from pathlib import Path

import pytest
from numpy.testing import assert_array_equal
from PIL import Image

from tests import files
from tests.files import VIDEO, XMP_PREFIX, jpeg, segment, with_second_picture
from tests.images import load, rms, small_noisy


def denoised(cli, data, suffix="jpg"):
    Path("in.jpg").write_bytes(data)
    result = cli(f"denoise in.jpg out.{suffix} --sigma 15")
    assert result.status == 0
    assert rms(load(f"out.{suffix}"), small_noisy()) > 8
    return Path(f"out.{suffix}").read_bytes(), result.err


def listed_picture(data):
    """Return the second picture, found through Pillow's reading of the list."""
    with Image.open("out.jpg") as image:
        first, second = image._getmp()[0xB002]
        start = data.index(b"MPF\0") + 4 + second["DataOffset"]
    assert data[first["Size"] - 2 : first["Size"]] == b"\xff\xd9"
    return data[start : start + second["Size"]]


def test_a_motion_photo_keeps_its_video(cli):
    xmp = segment(0xE1, XMP_PREFIX + files.pointing_xmp())
    data, said = denoised(cli, jpeg(xmp) + VIDEO)
    assert data.endswith(b"\xff\xd9" + VIDEO)
    assert xmp in data
    assert "note" not in said


def test_a_gain_map_is_still_found(cli):
    source, gain_map = files.ultra_hdr()
    assert listed_picture(denoised(cli, source)[0]) == gain_map


@pytest.mark.parametrize("kind", [0x010001, 0x010002])
def test_a_preview_as_large_as_the_picture_is_no_second_frame(cli, kind):
    assert listed_picture(denoised(cli, with_second_picture(jpeg(), kind))[0]) == jpeg()


def test_another_format_is_told_what_is_dropped_and_points_to_none_of_it(cli):
    data, said = denoised(cli, files.ultra_hdr()[0] + VIDEO, "png")
    assert "the gain map, the motion photo's video" in said
    assert b'xmp:Rating="4"' in data
    assert not any(word in data for word in (b"hdrgm", b"Container", b"MotionPhoto"))


def test_boxes_and_thumbnails_stay_but_not_a_signature(cli):
    def box(number, label):
        return segment(0xEB, b"JP\0" + number + b"\0\0\0\1\0\0\0\x30jumb\0\0\0\x20jumd" + label)

    kept = [segment(0xE0, b"JFXX\0\x13\1\1abc"), box(b"\1", b"json" + bytes(20))]
    data, said = denoised(cli, jpeg(*kept, box(b"\2", b"c2pa" + bytes(20))))
    assert all(each in data for each in kept)
    assert b"c2pa" not in data
    assert "Content Credentials" in said


def test_exif_over_several_segments(cli):
    block = files.exif_block(gap=70_000)
    parts = [segment(0xE1, b"Exif\0\0" + part) for part in (block[:65000], block[65000:])]
    assert b"".join(parts) in denoised(cli, jpeg(*parts))[0]
    assert block in denoised(cli, jpeg(*parts), "png")[0]
    cli("denoise out.png back.jpg --sigma 0")
    with Image.open("back.jpg") as image:
        assert image.info["exif"] == b"Exif\0\0" + block


@pytest.mark.parametrize("progressive", [False, True])
@pytest.mark.parametrize("end", [b"", b"\xff\xd9"])
def test_half_a_file_of_zeros_is_damage(cli, progressive, end):
    data = jpeg(progressive=progressive and not end, pixels=small_noisy(3, 96, 96))
    Path("in.jpg").write_bytes(data[: len(data) // 2].ljust(len(data), b"\0") + end)
    assert cli("denoise in.jpg out.jpg").failed_with(1, "in.jpg", "damaged", "zeros")


def test_a_flat_picture_may_be_coded_as_zeros(cli):
    Image.new("L", (1024, 1024), 128).save("in.jpg", optimize=True)
    assert bytes(512) in Path("in.jpg").read_bytes()
    cli("denoise in.jpg out.png --sigma 0")
    assert_array_equal(load("out.png"), 128)
