"""Labels and masks mean what they say."""

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from tests.images import assert_same_result, grey_photo, noisy
from wpdenoise import ImageError, denoise

VALUES = noisy(grey_photo(48, 48), 10).astype(np.float32)
IMAGE = xr.DataArray(VALUES, {"y": np.arange(48), "x": np.arange(48) / 2})
MAPS = {"mask": (IMAGE.y < 20) & (IMAGE.x < 18), "sigma": 1 + IMAGE.y / 4 + 0 * IMAGE.x}


@pytest.mark.parametrize("keyword", MAPS)
def test_a_mask_or_a_map_is_aligned_by_its_labels(keyword):
    given = MAPS[keyword]
    expected = denoise(VALUES, **{keyword: given.transpose("y", "x").values})
    for other in (given.transpose("x", "y"), given.isel(y=slice(None, None, -1))):
        assert_same_result(denoise(IMAGE, **{keyword: other}), expected)
    for other in (given.assign_coords(y=given.y + 1), given.rename(y="row")):
        with pytest.raises(ImageError, match=keyword):
            denoise(IMAGE, **{keyword: other})


def test_a_float_result_is_not_rounded_when_it_is_saved(tmp_path):
    image = IMAGE.clip(0, 255).astype(np.uint8).rename("light")
    image.encoding = {"dtype": np.dtype("uint8")}
    result = denoise(image, dtype="float32")
    result.to_zarr(tmp_path / "out.zarr", consolidated=False)
    assert_array_equal(zarr_values(tmp_path), result)
    assert image.encoding == {"dtype": np.dtype("uint8")}


def zarr_values(folder):
    return xr.open_zarr(folder / "out.zarr", consolidated=False)["light"].values


@pytest.mark.parametrize("channels", [3, 4])
@pytest.mark.parametrize(
    "container", [np.ma.asarray, lambda each: da.from_array(each, asarray=False)]
)
def test_a_wholly_masked_channel_does_not_hide_the_others(channels, container):
    image = np.ma.masked_array(np.dstack([VALUES] * channels), False)
    image[..., 1] = np.ma.masked
    (result,) = dask.compute(denoise(container(image), channel_axis=-1))
    assert_array_equal(result.mask, image.mask)
    assert_allclose(result.data[..., 0], denoise(VALUES), atol=1e-2)
    assert_array_equal(result.data[..., 1], VALUES)


def test_dasks_query_planning_is_refused_by_name():
    lazy = da.from_array(VALUES)
    with dask.config.set({"array.query-planning": True}), pytest.raises(ImageError, match="query"):
        denoise(lazy)
