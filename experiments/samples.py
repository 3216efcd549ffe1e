"""Draw the samples of the README and the guides: ``python -m experiments.samples FOLDER``."""

import sys
from pathlib import Path

import numpy as np
import tifffile
from numpy.random import Generator
from PIL import Image

from experiments.benchmark.data import SAMPLES, eight_bit, read
from experiments.hard_scenes import Scene, blurred
from experiments.patterns import star_field

_HEIGHT, _WIDTH, _FRAMES, _NEURONS = 192, 256, 40, 45
_BRIGHTEST_STAIN = 42  # in photons
_GAIN = 12  # the recording's counts for one photon


def portrait(rng: Generator) -> np.ndarray:
    from training.simulator.camera import photograph

    scene = np.moveaxis(read(SAMPLES / "astronaut.png")[40:296, 100:356], 2, 0) / np.float32(255)
    takes = (photograph(rng, scene, reduces_noise=False, plain=True) for _ in range(200))
    # The simulator draws a camera at random, and this wants a bright take at a high ISO.
    noisy = next(y for x, y in takes if abs(x - scene).mean() < 0.03 and 0.07 < np.std(y - x) < 0.1)
    return eight_bit(255 * np.moveaxis(noisy, 0, 2))[:_HEIGHT]


def micrograph(rng: Generator) -> np.ndarray:
    from skimage.data import immunohistochemistry

    stain = 1 - immunohistochemistry()[40:, 20:, 0][:_HEIGHT, :_WIDTH] / 255
    photons = rng.poisson(_BRIGHTEST_STAIN * stain**1.5)
    return eight_bit(rng.normal(9 * photons + 12, 3))


def recording(rng: Generator) -> Scene:
    """Neurons that fire at random, at about two photons a pixel."""
    down, across = np.indices((_HEIGHT, _WIDTH))
    ground = blurred(rng.normal(size=down.shape), 2.5)
    truth = np.array([1 + 0.15 * ground / ground.std()] * _FRAMES)
    for row, column in rng.uniform(8, (_HEIGHT - 8, _WIDTH - 8), (_NEURONS, 2)):
        radius = np.hypot(down - row, (across - column) * rng.uniform(0.8, 1.2))
        cell = np.exp(-((radius - rng.uniform(3.5, 6)) ** 2) / 5) + 0.3 * (radius < 4)
        trace = np.convolve(rng.random(_FRAMES) < 0.06, 0.75 ** np.arange(_FRAMES))[:_FRAMES]
        truth += np.multiply.outer(rng.uniform(0.6, 1.5) + 2.5 * trace, cell)
    return Scene(truth, rng.poisson(truth).astype(np.uint8))


def sky(rng: Generator) -> np.ndarray:
    counts = rng.poisson(100 + star_field(300, 128)[0]).astype(np.int16)
    counts[tuple(rng.integers(128, size=(2, 25)))] += 2000
    return counts


def scan(rng: Generator) -> np.ndarray:
    """Magnitudes of a textured ball, under noise of 20."""
    depth, down, across = np.ogrid[-12:12:3, -48:48, -48:48]
    tissue = np.where(blurred(rng.normal(size=(96, 96)), 3) > 0, 200, 120)
    truth = tissue * (depth**2 + down**2 + across**2 < 38**2)
    return np.rint(np.hypot(rng.normal(truth, 20), rng.normal(0, 20, truth.shape))).astype(np.int16)


def main(name: str) -> None:
    import nibabel
    from astropy.io import fits

    folder, rngs = Path(name), np.random.default_rng(0).spawn(5)
    Image.fromarray(portrait(rngs[0])).save(folder / "portrait.jpg", quality=92)
    Image.fromarray(micrograph(rngs[1])).save(folder / "micrograph.png")
    movie = eight_bit(_GAIN * recording(rngs[2]).noisy.astype(int))
    axes = {"axes": "TYX"}
    tifffile.imwrite(
        folder / "recording.tif", movie, imagej=True, metadata=axes, compression="zlib"
    )
    fits.writeto(folder / "sky.fits", sky(rngs[3]), overwrite=True)
    nibabel.save(nibabel.Nifti1Image(scan(rngs[4]).T, np.eye(4)), folder / "scan.nii.gz")


if __name__ == "__main__":
    main(*sys.argv[1:])
