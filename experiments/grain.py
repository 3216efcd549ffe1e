"""Draw the picture of ``--grain`` for the manual: ``python -m experiments.grain OUT.png``."""

import io
import sys

import numpy as np
from PIL import Image

import wpdenoise
from experiments.benchmark.data import SAMPLES, eight_bit, read
from experiments.hard_scenes import blurred

_PARTS = (np.s_[80:200, 165:285], np.s_[270:390, 110:230])


def main(out: str) -> None:
    clean, rng = read(SAMPLES / "astronaut.png"), np.random.default_rng(0)
    fine, colour = rng.standard_normal((512, 512, 1)), rng.standard_normal((3, 512, 512))
    noise = 8 * fine + 30 * np.dstack([blurred(plane, 1.2) for plane in colour])
    file = io.BytesIO()
    Image.fromarray(eight_bit(clean + noise)).save(file, "JPEG", quality=92)
    noisy = np.asarray(Image.open(file))
    results = [wpdenoise.denoise(noisy, channel_axis=-1, grain=grain) for grain in (0, 0.3, 1)]
    sheet = np.vstack([np.hstack([each[part] for each in (noisy, *results)]) for part in _PARTS])
    Image.fromarray(sheet.repeat(2, 0).repeat(2, 1)).save(out, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
