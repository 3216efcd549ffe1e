from pathlib import Path

import numpy as np
import pytest
import tifffile

from tests.images import grey_photo, load, noisy, save, small_noisy


@pytest.mark.parametrize(
    "stored",
    [lambda v: (v.clip(0) * 4).astype("u2"), lambda v: v * 1e-7 - 3, lambda v: np.exp(v / 30)],
    ids=["10 of 16 bits", "tiny floats", "many stops"],
)
def test_any_range_is_shown_with_one_stretch(cli, stored):
    tifffile.imwrite("in.tif", stored(noisy(grey_photo(128, 128), 12)))
    assert cli("denoise in.tif out.tif --compare sheet.png").status == 0
    sheet = load("sheet.png")[..., 0].astype(float)
    before, after, removed = (sheet[24:536, left : left + 512] for left in (10, 532, 1054))
    assert 40 < before.mean() < 200
    assert after.mean() == pytest.approx(before.mean(), abs=3)
    assert np.abs(np.diff(after)).mean() < 0.7 * np.abs(np.diff(before)).mean()
    assert np.corrcoef(removed.ravel(), (before - after).ravel())[0, 1] > 0.95
    assert len(sheet) > 3 * 512


@pytest.mark.parametrize("shape", [(1, 1), (1, 700), (3, 700, 2), (2, 9, 9, 3)], ids=str)
def test_odd_shapes_and_missing_values(cli, shape):
    values = noisy(np.zeros(shape), 1)
    values.flat[0] = np.nan
    np.save("in.npy", values)
    assert cli("denoise in.npy out.npy --compare sheet.png").status == 0
    assert load("sheet.png").shape[1] > 3 * 512


def test_a_batch_takes_a_folder(cli):
    save("in/a.jpg", small_noisy())
    cli("denoise in --out-dir out --compare sheets")
    assert Path("sheets/a.png").exists()
    assert cli("denoise in/a.jpg b.jpg --compare sheet.jpg").failed_with(2, ".png")
