"""What a raw file says of its sensor."""

from dataclasses import dataclass

# Row by row, the colour of each pixel of the repeating cell: 0 is red, 1 green and 2 blue.
Pattern = tuple[tuple[int, ...], ...]


@dataclass(frozen=True)
class Sensor:
    pattern: Pattern | None
    """None if every pixel has all the colours."""
    black: float
    white: float
    """Pixels are saturated from this value up."""
