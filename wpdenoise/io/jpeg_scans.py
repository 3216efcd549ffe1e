"""Whether a JPEG's scans are all there. After an early end marker, libjpeg just draws grey."""

import struct

from wpdenoise.common.errors import ImageError
from wpdenoise.io.jpeg_segments import SCAN, SEQUENTIAL, coded_segments

_PROGRESSIVE = 0xC2
_END = b"\xff\xd9"
# The decoder reads a little ahead of what it needs.
_PADDING = bytes(16)


def strictly(picture: bytes) -> bytes:
    """Return the coded picture such that decoding fails if part is missing; or raise at once."""
    segments = list(coded_segments(picture))
    frame = next((each for each in segments if each.marker in (*SEQUENTIAL, _PROGRESSIVE)), None)
    if frame is None:
        return picture
    height, width = struct.unpack_from(">HH", frame.body, 1)
    scans = [each.body for each in segments if each.marker == SCAN]
    missing = {(component, at) for component in frame.body[6::3] for at in range(64)}
    for scan in scans:
        first, last, bits = scan[-3:] if frame.marker == _PROGRESSIVE else (0, 63, 0)
        if not bits & 15:  # this scan brings its coefficients' last bit
            missing -= {(each, at) for each in scan[1:-3:2] for at in range(first, last + 1)}
    if missing or 8 * len(picture) < height * width / 64:  # every block takes at least a bit
        raise ImageError("truncated JPEG file")
    is_read_in_one_go = len(scans) == 1 and picture.endswith(_END)
    return picture.removesuffix(_END) + _PADDING if is_read_in_one_go else picture
