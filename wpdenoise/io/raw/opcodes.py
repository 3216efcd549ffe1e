"""A DNG's opcodes, where they say what its samples mean."""

import struct
from typing import NamedTuple

import numpy as np

from wpdenoise.io.boxes import Reader
from wpdenoise.io.ifd import UNDEFINED, Field

_BAD_PIXELS, _POLYNOMIAL = 4, 8


class Opcode(NamedTuple):
    number: int
    version_and_flags: bytes
    parameters: bytes


def opcodes_in(field: Field | None) -> list[Opcode]:
    if field is None or len(field.value) < 4:
        return []
    reader = Reader(field.value)
    return [
        Opcode(reader.number(4), reader.take(8), reader.take(reader.number(4)))
        for _ in range(reader.number(4))
    ]


def packed(opcodes: list[Opcode]) -> Field:
    parts = [
        number.to_bytes(4) + flags + len(parameters).to_bytes(4) + parameters
        for number, flags, parameters in opcodes
    ]
    return Field(UNDEFINED, len(opcodes).to_bytes(4) + b"".join(parts))


def bad_pixel_value(opcodes: list[Opcode]) -> int | None:
    """Return the value that marks a dead pixel, for the developer to fill."""
    marks = (each.parameters[:4] for each in opcodes if each.number == _BAD_PIXELS)
    return next(map(int.from_bytes, marks), None)


def apply_polynomials(light: np.ndarray, opcodes: list[Opcode]) -> list[Opcode]:
    """Apply those that come first, in place, and return the other opcodes."""
    for index, (number, _, parameters) in enumerate(opcodes):
        if number != _POLYNOMIAL:
            return opcodes[index:]
        top, left, bottom, right, plane, planes, down, across, degree = struct.unpack_from(
            ">9I", parameters
        )
        terms = np.array(struct.unpack_from(f">{degree + 1}d", parameters, 36), np.float32)
        area = light[top:bottom:down, left:right:across, plane : plane + planes]
        area[...] = np.sign(area) * np.polyval(terms[::-1], np.abs(area))
    return []
