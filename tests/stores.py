"""OME-Zarr stores, made by another library than the product's."""

import copy
import warnings
from pathlib import Path

import ngff_zarr
import numpy as np
import zarr


def write_store(path, values, axes="cyx", chunks=64, version="0.4", **options):
    """Write a pyramid of two levels, with channel names and a label image."""
    scale = {name: 0.5 for name in axes if name in "zyx"}
    image = ngff_zarr.to_ngff_image(values, list(axes), scale)
    pyramid = ngff_zarr.to_multiscales(
        image,
        [{name: 1 + (name != "z") for name in scale}],
        ngff_zarr.Methods.ITKWASM_BIN_SHRINK,
        chunks,
    )
    ngff_zarr.to_ngff_zarr(str(path), pyramid, version=version, **options)
    root = zarr.open_group(path, mode="a", use_consolidated=False)
    labels = root.create_group("labels", attributes=wrapped({"labels": ["cells"]}, version))
    attributes = copy.deepcopy(root.attrs.asdict())
    cells = labels.create_group("cells")
    for number, level in enumerate(attributes.get("ome", attributes)["multiscales"][0]["datasets"]):
        like, level["path"] = root[level["path"]], str(number)
        names = {"dimension_names": list(axes)} if version == "0.5" else {}
        ids = np.arange(like.size, dtype=np.uint8).reshape(like.shape)
        cells.create_array(level["path"], data=ids, **names)
    cells.attrs.put(attributes)
    with warnings.catch_warnings(action="ignore"):  # it is no part of Zarr 3's specification
        zarr.consolidate_metadata(path)


def wrapped(attributes, version):
    return {"ome": attributes | {"version": version}} if version == "0.5" else attributes


def levels(path):
    return [np.asarray(image.data) for image in ngff_zarr.from_ngff_zarr(str(path)).images]


def write_bare(path, shapes):
    """Write empty arrays as the datasets of one multiscale, as iohub does."""
    root, full = zarr.open_group(path, mode="w", zarr_format=2), next(iter(shapes.values()))
    datasets = []
    for name, shape in shapes.items():
        root.create_array(name, shape=shape, dtype="u2", chunks=(1, 64, 64))
        scale = {"type": "scale", "scale": np.divide(full, shape).tolist()}
        datasets.append({"path": name, "coordinateTransformations": [scale]})
    axes = [{"name": name, "type": "channel" if name == "c" else "space"} for name in "cyx"]
    root.attrs["multiscales"] = [{"version": "0.4", "axes": axes, "datasets": datasets}]
    return root


def files_of(root):
    return {p.relative_to(root): p.read_bytes() for p in Path(root).rglob("*") if p.is_file()}
