"""The size of a voxel, as ImageJ and OME state it. All sizes here are in nanometres."""

import math
import re
from contextlib import suppress

from wpdenoise.io import ome_xml
from wpdenoise.io.document import Voxel
from wpdenoise.io.exif import Exif

_NANOMETRES = {"pm": 1e-3, "nm": 1.0, "mm": 1e6, "cm": 1e7, "m": 1e9, "inch": 2.54e7}
_NANOMETRES |= dict.fromkeys(["å", "a", "angstrom", "\\u00c5", "\\u212b"], 0.1)
_NANOMETRES |= dict.fromkeys(["µm", "μm", "um", "micron", "microns", "\\u00b5m"], 1e3)
# No printer or scanner has a finer resolution, so it is a microscope's.
_LEAST_DPI = 20_000


def _imagej(description: str, exif: Exif) -> list[tuple[object, str]]:
    stated = dict(re.findall(r"^(\w+)=(.*)$", description, re.MULTILINE))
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


def imagej_description(voxel: Voxel, planes: int) -> str:
    """It goes with a resolution in pixels per nanometre."""
    stack = f"images={planes}\nslices={planes}\n" if planes > 1 else ""
    return f"ImageJ=1.11a\n{stack}unit=nm\nspacing={voxel[2]:.9g}\n"
