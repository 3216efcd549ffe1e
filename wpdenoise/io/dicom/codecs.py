"""A plugin for pydicom that decodes with imagecodecs. Its usual one for JPEG is under the GPL."""

from typing import Any

import imagecodecs
from pydicom import uid
from pydicom.pixels.decoders.base import Decoder, get_decoder

_CODECS: dict[str, Any] = {
    **dict.fromkeys(uid.JPEGTransferSyntaxes, imagecodecs.jpeg8_decode),
    **dict.fromkeys(uid.JPEGLSTransferSyntaxes, imagecodecs.jpegls_decode),
    **dict.fromkeys(uid.JPEG2000TransferSyntaxes, imagecodecs.jpeg2k_decode),
}
DECODER_DEPENDENCIES = dict.fromkeys(_CODECS, ("imagecodecs",))


def is_available(syntax: str) -> bool:
    return syntax in _CODECS


def decode_frame(source: bytes, runner: Any) -> bytes:
    """Colours stay as they are coded, but for JPEG 2000, whose decoder undoes its own transform."""
    is_colour_jpeg = (
        runner.transfer_syntax in uid.JPEGTransferSyntaxes and runner.samples_per_pixel > 1
    )
    as_coded = {"colorspace": "RGB", "outcolorspace": "RGB"} if is_colour_jpeg else {}
    values = _CODECS[runner.transfer_syntax](source, **as_coded)
    runner.set_option("bits_allocated", 8 * values.itemsize)
    runner.set_option("planar_configuration", 0)
    if runner.photometric_interpretation in ("YBR_ICT", "YBR_RCT"):
        runner.set_option("photometric_interpretation", "RGB")
    return bytes(values.tobytes())


def decoder_for(syntax: uid.UID) -> Decoder:
    if syntax not in _CODECS or syntax == uid.JPEGBaseline8Bit:
        return get_decoder(syntax)
    decoder = Decoder(syntax)
    decoder.add_plugin("imagecodecs", (__name__, decode_frame.__name__))
    return decoder
