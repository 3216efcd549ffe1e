"""Leica's LIF, through liffile."""

import math
from typing import Any

import liffile
import numpy as np
from PIL import ImageColor

from wpdenoise.common.errors import ImageError
from wpdenoise.io.document import Acquisition, Channel, Document
from wpdenoise.io.formats import LIF, Reading
from wpdenoise.io.microscopes.scenes import Scene, document_of
from wpdenoise.io.planes import SharedFile

# Each wavelength of a sweep, of emission or of excitation, becomes a channel.
_SPECTRAL = {"λ": "", "Λ": "excited at "}
_COLOURS = {"green": "lime", "gray": "white"}


def _dyes(xml: Any, count: int) -> list[str]:
    """Return the dyes of the detectors that were on, if there is one for each channel."""
    setting, dyes = "ATLConfocalSettingDefinition", []
    turns = xml.findall(f".//LDM_Block_Sequential_List/{setting}")
    for turn in turns or xml.findall(f".//Attachment/{setting}")[:1]:
        bands = {
            each.get("Channel"): each.get("DyeName", "") for each in turn.iterfind("Spectro/*")
        }
        active = turn.iterfind("DetectorList/Detector[@IsActive='1']")
        dyes += [bands.get(each.get("Channel"), "") for each in active]
    dyes = (
        dyes or [each.get("UserDefName", "") for each in xml.iter("WideFieldChannelInfo")][:count]
    )
    return dyes if len(dyes) == count else [""] * count


def _channels(image: Any, sizes: dict[str, int]) -> tuple[Channel, ...]:
    tables = [each.get("LUTName", "") for each in image.xml_element.iter("ChannelDescription")]
    dyes, channels = _dyes(image.xml_element, len(tables)), []
    for index in np.ndindex(*sizes.values()):
        at = dict(zip(sizes, index))
        table = tables[at.get("C", 0)].lower() if "S" not in image.sizes else ""
        is_plain = table in ImageColor.colormap
        colour = ImageColor.getrgb(_COLOURS.get(table, table))[:3] if is_plain else None
        waves = (f"{_SPECTRAL[a]}{image.coords[a][at[a]] * 1e9:.5g} nm" for a in at if a != "C")
        channels.append(Channel(", ".join(filter(None, [dyes[at.get("C", 0)], *waves])), colour))
    return tuple(channels)


def _scene(image: Any) -> Scene:
    def step(axis: str) -> float | None:
        places = image.coords.get(axis, ())
        return float(places[1] - places[0]) if len(places) > 1 else None

    *leading, down, across = ["", "", *(axis for axis in image.dims if axis != "S")]
    leading = list(filter(None, leading))
    # As in Bio-Formats, the rows of a vertical scan take the place of y, and y that of z.
    names = {"Y": "Z"} if down == "Z" else {}
    colours = {axis: image.sizes[axis] for axis in leading if axis == "C" or axis in _SPECTRAL}
    sizes = {names.get(axis, axis): image.sizes[axis] for axis in leading if axis not in colours}

    def load(index: dict[str, int]) -> np.ndarray:
        at = dict(zip(colours, np.unravel_index(index["C"], (*colours.values(), 1))))
        rest = {axis: index[names.get(axis, axis)] for axis in leading if axis not in colours}
        return np.asarray(image.frame(**{axis: int(n) for axis, n in (at | rest).items()}))

    plane = image.sizes.get(down, 1), image.sizes[across], image.sizes.get("S", 1)
    rows = step(down) if down in ("Y", "Z") else None
    steps = step(across) if across == "X" else None, rows, step("Y" if down == "Z" else "Z")
    seconds = step("T") if "T" in leading else None
    acquisition = Acquisition(image.path, seconds, _channels(image, colours))
    sizes["C"] = math.prod(colours.values())
    return Scene(sizes, plane, image.dtype, load, acquisition, steps)


def read(source: SharedFile, reading: Reading) -> Document:
    size, scenes, notes = source.file.seek(0, 2), [], []
    source.file.seek(0)
    for image in liffile.LifFile(source.file).images:
        if image.is_flim:
            notes.append(f"{image.path} is left out, as it holds photons' times and no picture")
            continue
        block = image.memory_block
        if block.offset + block.size > size or image.nbytes > block.size > 0:
            raise ImageError("truncated or damaged LIF file")
        if not block.size:
            notes.append(f"{image.path} is left out, as the file has no pixels for it")
            continue
        scenes.append(_scene(image))
        *_, down, across = ["", *(axis for axis in image.dims if axis != "S")]
        if down != "Y":
            notes.append(f"{image.path} is an {across}{down} scan, whose rows are written as y")
    return document_of(scenes, LIF, source, reading.max_megapixels, notes)
