"""Set details of a noisy and a denoised file side by side: ``NOISY DENOISED OUT``."""

import sys

from PIL import Image

_DETAIL = (20, 20, 420, 320)
_GAP = 8


def main(noisy: str, denoised: str, out: str) -> None:
    left, right = (Image.open(path).convert("RGB").crop(_DETAIL) for path in (noisy, denoised))
    sheet = Image.new("RGB", (2 * left.width + _GAP, left.height), "white")
    sheet.paste(left)
    sheet.paste(right, (left.width + _GAP, 0))
    sheet.save(out, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
