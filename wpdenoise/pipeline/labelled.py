"""Arrays whose axes have names and coordinates: xarray's."""

from typing import Any

from wpdenoise.common.errors import ImageError

# How values are packed into integers when they are saved.
_PACKING = {"dtype", "scale_factor", "add_offset", "_FillValue", "missing_value", "_Unsigned"}


def aligned(other: Any, image: Any, channel_axis: int | None, name: str) -> Any:
    """Return the values of a mask or a map, laid out as the image's are, by name and coordinate."""
    if strange := [dim for dim in other.dims if dim not in image.dims]:
        raise ImageError(f"`{name}` has the dimension {strange[0]!r}, which the image lacks")
    for dim in other.dims:
        own, wanted = other.indexes.get(dim), image.indexes.get(dim)
        if own is not None and wanted is not None and not own.equals(wanted):
            if not (own.is_unique and wanted.isin(own).all()):
                raise ImageError(f"`{name}` does not have the image's coordinates on {dim!r}")
            other = other.isel({dim: own.get_indexer(wanted)})
        if other.sizes[dim] != image.sizes[dim]:
            raise ImageError(f"`{name}` does not have the image's size on {dim!r}")
    is_axis = channel_axis is not None and -image.ndim <= channel_axis < image.ndim
    channels = image.dims[channel_axis] if is_axis else None
    dims = [dim for dim in image.dims if dim != channels or dim in other.dims]
    return other.variable.set_dims({dim: image.sizes[dim] for dim in dims}).data


def labelled_like(values: Any, image: Any) -> Any:
    result = image.copy(deep=False, data=values)
    stored = getattr(image.encoding.get("dtype"), "name", image.encoding.get("dtype"))
    if values.dtype.kind == "f" and stored not in (None, values.dtype.name):
        result.encoding = {key: each for key, each in image.encoding.items() if key not in _PACKING}
    return result
