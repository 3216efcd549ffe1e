"""The steps in space and time, as ImageJ and OME state them. Sizes here are in nanometres."""

import math
import re
from contextlib import suppress

from wpdenoise.io import ome_xml
from wpdenoise.io.axes import CHANNELS, Stack
from wpdenoise.io.document import Acquisition, Channel, Metadata, Voxel
from wpdenoise.io.exif import Exif

_NANOMETRES = {"pm": 1e-3, "nm": 1.0, "mm": 1e6, "cm": 1e7, "m": 1e9, "inch": 2.54e7}
_NANOMETRES |= dict.fromkeys(["å", "a", "angstrom", "\\u00c5", "\\u212b"], 0.1)
_NANOMETRES |= dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00b5m"], 1e3)
_SECONDS = {
    "ns": 1e-9,
    "µs": 1e-6,
    "ms": 1e-3,
    "msec": 1e-3,
    "s": 1,
    "sec": 1,
    "min": 60,
    "h": 3600,
}
_IMAGEJ_AXES = {CHANNELS: "channels", "z": "slices", "t": "frames"}
# No printer or scanner has a finer resolution, so it is a microscope's.
_LEAST_DPI = 20_000


def _stated(description: str) -> dict[str, str]:
    return dict(re.findall(r"^(\w+)=(.*)$", description, re.MULTILINE))


def _imagej(description: str, exif: Exif) -> list[tuple[object, str]]:
    stated = _stated(description)
    pairs, unit = (exif.resolution() or ([(1, 1)] * 2,))[0], stated.get("unit", "")
    steps = [*(bottom / top for top, bottom in pairs), stated.get("spacing", 1)]
    return list(zip(steps, (unit, stated.get("yunit", unit), stated.get("zunit", unit))))


def voxel_of(description: str, exif: Exif) -> Voxel | None:
    sizes: list = []
    if description.startswith("ImageJ="):
        sizes = _imagej(description, exif)
    elif ome_xml.is_ome(description.encode()):
        sizes = ome_xml.physical_sizes(description.encode())
    elif (dpi := exif.dpi()) and min(dpi) > _LEAST_DPI:
        sizes = [(1 / dpi[0], "inch"), (1 / dpi[1], "inch"), (None, "")]
    with suppress(KeyError, ValueError):
        x, y, z = (float(step) * _NANOMETRES[unit.lower()] if step else 0 for step, unit in sizes)
        if x > 0 and math.isfinite(x + y + z):
            return abs(x), abs(y or x), abs(z or x)
    return None


def acquisition_of(description: str) -> Acquisition | None:
    if description.startswith("ImageJ="):
        stated, channels = _stated(description), []
        step, unit = stated.get("finterval"), stated.get("tunit", "s")
    elif ome_xml.is_ome(xml := description.encode()):
        (step, unit), channels = ome_xml.time_step(xml), ome_xml.channels(xml)
    else:
        return None
    seconds = None
    with suppress(KeyError, ValueError):
        seconds = float(step or 0) * _SECONDS[unit] or None
    return Acquisition("", seconds, tuple(Channel(*each) for each in channels))


def imagej_description(metadata: Metadata, stack: Stack) -> str:
    """It goes with a resolution in pixels per nanometre, and planes in ImageJ's order."""
    assert metadata.voxel
    sizes = {_IMAGEJ_AXES[name]: size for name, size in stack.sizes().items()}
    stated: dict[str, object] = {"ImageJ": "1.11a"}
    if sizes:
        stated |= {"images": stack.planes.size, **sizes}
    if len(sizes) > 1:
        stated["hyperstack"] = "true"
    stated |= {"unit": "nm", "spacing": f"{metadata.voxel[2]:.9g}"}
    if metadata.acquisition and metadata.acquisition.seconds:
        stated["finterval"] = f"{metadata.acquisition.seconds:.9g}"
    return "".join(f"{key}={value}\n" for key, value in stated.items())
