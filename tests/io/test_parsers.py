"""Any cut or changed byte gives a result or a clear error, on the way in and on the way out."""

from functools import cache
from io import BytesIO

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from tests import files
from wpdenoise import ImageError
from wpdenoise.io import xmp
from wpdenoise.io.conversion import convert
from wpdenoise.io.exif import as_block, parse_block
from wpdenoise.io.files import read_stream, write_stream
from wpdenoise.io.formats import BY_SUFFIX, TIFF, Reading
from wpdenoise.io.heif.items import parse, serialise

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning", "ignore:::astropy")
CHANGES = st.lists(st.tuples(st.integers(0, 1500), st.integers(0, 255)), max_size=3)
CUTS = st.none() | st.integers(0, 4000)


def written(document, kind):
    buffer = BytesIO()
    write_stream(convert(document, kind), buffer)
    return buffer.getvalue()


@cache
def whole_file(suffix):
    if suffix == ".jpg":
        return files.ultra_hdr()[0] + files.VIDEO
    exif = files.segment(0xE1, b"Exif\0\0" + files.exif_block())
    source = files.jpeg(exif, pixels=files.small_noisy(1, 16, 16))
    return written(read_stream(BytesIO(source)), BY_SUFFIX[suffix])


def damaged(data, changes, cut):
    data = bytearray(data)
    for position, value in changes:
        data[position % len(data)] = value
    return bytes(data[:cut])


@pytest.mark.parametrize(
    "suffix", [".jpg", ".png", ".tif", ".webp", ".pgm", ".avif", ".heic", ".jxl", ".fits", ".mrc"]
)
@settings(max_examples=60)
@given(changes=CHANGES, cut=CUTS)
def test_files(suffix, changes, cut):
    try:
        document = read_stream(BytesIO(damaged(whole_file(suffix), changes, cut)), Reading(1))
        outputs = [written(document, kind) for kind in (document.format, TIFF)]
    except ImageError as error:
        assert "\n" not in str(error)
    else:
        assert all(outputs)


@settings(max_examples=300)
@given(changes=CHANGES, cut=CUTS)
def test_exif_is_rewritten_to_the_same_values(changes, cut):
    def values(exif):
        return {tag: field[:2] for tag, field in exif.main.items() if field.kind < 16}

    exif = parse_block(damaged(files.exif_block(), changes, cut))
    assert values(parse_block(as_block(exif))) == values(exif)


@given(changes=CHANGES, cut=CUTS)
def test_xmp_only_shrinks_and_keeps_the_rest(changes, cut):
    text = damaged(files.pointing_xmp(), changes, cut)
    left = iter(text)
    assert all(byte in left for byte in xmp.without(text, xmp.ATTACHMENTS))


@pytest.mark.parametrize("suffix", [".avif", ".heic"])
def test_heif_items_are_written_as_they_are_read(suffix):
    container = parse(whole_file(suffix))
    assert parse(serialise(container)) == container
