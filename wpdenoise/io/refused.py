"""Pictures that are not read: how each is recognised, and what to convert it to."""

import re
from pathlib import PurePath
from typing import NamedTuple


class Refusal(NamedTuple):
    label: str
    advice: str
    suffixes: str
    magic: bytes = rb"(?!)"

    @property
    def message(self) -> str:
        return f"{self.label} is not supported; {self.advice}"


_TO_OME = "convert it to OME-TIFF, with Fiji or bfconvert"
_TO_TIFF = "convert it to TIFF"
_REFUSALS = (
    Refusal("OpenEXR", "convert it to a float TIFF, with oiiotool", ".exr", rb"v/1\x01"),
    Refusal("Radiance HDR", "convert it to a float TIFF", ".hdr", rb"#\?(RADIANCE|RGBE)"),
    Refusal("PFM", "convert it to a float TIFF", ".pfm", rb"P[fF]\s\d"),
    Refusal("Zeiss ZVI", _TO_OME, ".zvi"),
    Refusal("Leica LOF", "export it as LIF", ".lof"),
    Refusal("Olympus OIR, OIB or VSI", _TO_OME, ".oir .oib .oif .vsi", rb"OLYMPUSRAWFORMAT"),
    Refusal("Imaris IMS", _TO_OME, ".ims"),
    Refusal("DeltaVision", _TO_OME, ".dv .r3d"),
    Refusal("Gatan DM", "convert it to MRC or TIFF, with dm2mrc or Fiji", ".dm3 .dm4"),
    Refusal("NIfTI as a pair of files", "join them into a .nii", "", rb".{344}ni1\0|....ni2\0\r\n"),
    Refusal("XISF", "save it as FITS", ".xisf", rb"XISF0100"),
    Refusal("GIF", "convert it to PNG, or to a TIFF stack", ".gif", rb"GIF8[79]a"),
    Refusal("JPEG 2000", _TO_TIFF, ".jp2 .j2k .jpx .jpf", rb"\0\0\0\x0cjP  |\xff\x4f\xff\x51"),
    Refusal("Photoshop's format", _TO_TIFF, ".psd .psb", rb"8BPS"),
    Refusal("GIMP's format", _TO_TIFF, ".xcf", rb"gimp xcf"),
    Refusal("TGA", _TO_TIFF, ".tga"),
)
# It stands apart, as a folder's videos are passed over and are no failure.
VIDEO = Refusal(
    "video",
    "turn it into frames with 'ffmpeg -i VIDEO frames/%06d.png', denoise those with "
    "`along='files'`, and join them with 'ffmpeg -framerate RATE -i clean/%06d.png clean.mp4'",
    ".mp4 .m4v .mov .mkv .webm .avi .mpg .mpeg .mts .wmv .y4m",
    rb"....ftyp(isom|iso\d|mp4\d|qt  |M4V |avc1)|\x1aE\xdf\xa3|RIFF....AVI |YUV4MPEG2",
)
SEVERAL = "holds several pictures, one after another; write them to a folder, and denoise that"


def is_video(header: bytes, path: PurePath) -> bool:
    is_named = path.suffix.lower() in VIDEO.suffixes.split()
    return is_named or bool(re.match(VIDEO.magic, header, re.DOTALL))


def refusal_of_content(header: bytes) -> Refusal | None:
    return next((each for each in _REFUSALS if re.match(each.magic, header, re.DOTALL)), None)


def refusal_of_name(path: PurePath) -> Refusal | None:
    name = path.name.lower()
    return next((each for each in _REFUSALS if name.endswith(tuple(each.suffixes.split()))), None)
