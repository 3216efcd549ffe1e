import bz2
import gzip
from pathlib import Path

import mrcfile
import numpy as np
import pytest
from astropy.io import fits

from tests.images import assert_same_result, noisy
from wpdenoise import denoise

STACK = noisy(np.full((2, 32, 40), 100), 6).astype(np.float32)
READERS = {"fits": fits.getdata, "map": mrcfile.read}


def write(kind):
    if kind == "fits":
        fits.HDUList([fits.PrimaryHDU(), fits.ImageHDU(STACK)]).writeto("plain")
    else:
        mrcfile.write("plain", STACK)
    return Path("plain").read_bytes()


@pytest.mark.parametrize("kind", READERS)
@pytest.mark.parametrize(("suffix", "packer"), [("gz", gzip), ("bz2", bz2)])
def test_packed_files_are_read_and_written(cli, kind, suffix, packer):
    name = f"a.{kind}.{suffix}"
    Path("in").mkdir()
    Path("in", name).write_bytes(packer.compress(write(kind)))
    assert cli("denoise in --out-dir out --sigma 6 --residual removed").status == 0
    assert_same_result(READERS[kind](f"out/{name}"), denoise(STACK, sigma=6))
    assert len(packer.decompress(Path("out", name).read_bytes())) == Path("plain").stat().st_size
    assert Path("removed/a.tif").exists()


@pytest.mark.parametrize("kind", READERS)
def test_bombs_and_damage_are_refused(cli, kind):
    plain = write(kind)
    packed = gzip.compress(plain)
    for data, flags, cause in [
        (packed, "--max-pixels 2000", "--max-pixels"),
        (gzip.compress(plain + bytes(2**23)), "", "more than its header declares"),
        (packed[:-200], "", "damaged"),
        (packed[:-8] + bytes(8), "", "damaged"),
        (gzip.compress(b"something else"), "", "unpack it first"),
    ]:
        Path("in.gz").write_bytes(data)
        assert cli("denoise in.gz out.tif", flags).failed_with(1, "in.gz", cause), cause


def test_a_folders_other_data_is_told(cli):
    Path("in").mkdir()
    for name in ("a.mp4", "b.MP4", "c.ser", "notes.txt"):
        Path("in", name).write_bytes(bytes(99))
    told = "passed over 3 files that wpdenoise does not read (2 .mp4, 1 .ser)"
    assert cli("denoise in --out-dir out").failed_with(1, "no images", told)
    np.save("in/d.npy", STACK)
    result = cli("denoise in --out-dir out")
    assert (result.status, result.err.count(told)) == (0, 1)
