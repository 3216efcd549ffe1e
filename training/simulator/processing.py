"""What software and optics do to a picture after its sensor. Each step takes and gives a scene.

The truth goes through every step but those that add error, such as compression.
"""

import io
from collections.abc import Callable

import numpy as np
import pillow_heif
from numpy.random import Generator
from PIL import Image
from scipy import ndimage

from training.simulator import pictures, sensors, spectra
from training.simulator.drawings import log_uniform, pick, single, smooth_field
from training.simulator.scenes import RESAMPLINGS, SIZE, Scene
from wpdenoise.core.colour import from_opponent, to_opponent

pillow_heif.register_heif_opener()

Step = Callable[[Generator, Scene], Scene]
Operation = Callable[[np.ndarray], np.ndarray]


def _both(scene: Scene, operation: Operation) -> Scene:
    clean, noisy = single(operation(scene.clean)), single(operation(scene.noisy))
    return scene._replace(kind="camera", clean=clean, noisy=noisy)


def _moved(scene: Scene, operation: Operation) -> Scene:
    level = None if scene.level is None else operation(scene.level[None])[0].clip(0)
    return _both(scene, operation)._replace(level=level)


def _with_level(scene: Scene, factor: np.ndarray) -> Scene:
    return scene._replace(level=single(factor if scene.level is None else factor * scene.level))


def _smooth_level(rng: Generator, size: int) -> np.ndarray:
    return np.exp(rng.uniform(0.2, 0.9) * smooth_field(rng, size, int(rng.integers(2, 7))))


def _radial_level(rng: Generator, size: int) -> np.ndarray:
    offsets = np.indices((size, size)) / size - rng.uniform(0.2, 0.8, (2, 1, 1))
    bump = np.exp(-((np.hypot(*offsets) / rng.uniform(0.12, 0.6)) ** 2))
    return 1 + log_uniform(rng, 1, 7) * (bump if rng.random() < 0.5 else 1 - bump)


def _stacked_level(rng: Generator, size: int) -> np.ndarray:
    """That of the mean of shifted frames, fewer of which reach the rim."""
    depth, drift = np.zeros((size, size)), size * log_uniform(rng, 0.08, 0.5)
    for _ in range(int(log_uniform(rng, 3, 40))):
        top, left, bottom, right = (drift * rng.random(4)).astype(int)
        depth[top : size - bottom, left : size - right] += 1
    return np.maximum(depth, 1) ** -0.5


def _pieced_level(rng: Generator, size: int) -> np.ndarray:
    """That of a panorama or a collage. A piece may have no noise at all."""
    rows, columns = np.indices((size, size)) / size - 0.5
    pieces = np.zeros((size, size), int)
    for _ in range(rng.integers(1, 4)):
        angle = rng.integers(2) * np.pi / 2 if rng.random() < 0.6 else rng.uniform(0, np.pi)
        side = rows * np.sin(angle) + columns * np.cos(angle) - rng.uniform(-0.35, 0.35)
        pieces = 2 * pieces + ((side if rng.random() < 0.75 else smooth_field(rng, size, 3)) > 0)
    levels = np.exp(rng.uniform(-1.8, 0, 8)) * (rng.random(8) > rng.choice([0, 0.5]))
    levels[pieces[size // 2, size // 2]] = 1
    return ndimage.gaussian_filter(levels[pieces], rng.choice([0, 0, log_uniform(rng, 2, 14)]))


def _ramp_level(rng: Generator, size: int) -> np.ndarray:
    ramp = np.linspace(rng.uniform(-0.4, 0.3), 1, size).clip(0) ** rng.choice([1, 2])
    return np.rot90(np.tile(ramp, (size, 1)), int(rng.integers(4)))


_LEVELS = {
    _smooth_level: 0.27,
    _radial_level: 0.2,
    _stacked_level: 0.15,
    _pieced_level: 0.28,
    _ramp_level: 0.1,
}


def made_uneven(rng: Generator, scene: Scene) -> Scene:
    factor = single(pick(rng, _LEVELS)(rng, scene.clean.shape[-1]))
    factor /= np.sqrt(np.mean(factor**2)) ** 0.5 * factor.max() ** 0.5 / 1.2
    noisy = scene.clean + factor * (scene.noisy - scene.clean)
    return _with_level(scene._replace(kind="camera", noisy=noisy), factor)


def shadows_lifted(rng: Generator, scene: Scene) -> Scene:
    """Brighten dark regions, as local tone mapping and flat-field correction do."""
    around = ndimage.gaussian_filter(scene.clean.mean(axis=0), log_uniform(rng, 4, 25)).clip(0)
    gain = ((around.mean() + 0.02) / (around + 0.02)) ** rng.uniform(0.4, 1)
    gain *= np.exp(rng.uniform(0, 0.4) * smooth_field(rng, len(gain), 3))
    gain /= max(1, np.quantile(scene.clean[:, ::4, ::4] * gain[::4, ::4], 0.98))
    return _with_level(_both(scene, lambda planes: planes * gain), gain)


def toned(rng: Generator, scene: Scene) -> Scene:
    power, toe = log_uniform(rng, 0.35, 1.8), log_uniform(rng, 0.005, 0.1)
    return _both(scene, lambda planes: (planes.clip(0) + toe) ** power - toe**power)


def sharpened(rng: Generator, scene: Scene) -> Scene:
    width, amount = log_uniform(rng, 0.6, 3), log_uniform(rng, 0.4, 3)

    def unsharp_mask(planes: np.ndarray) -> np.ndarray:
        return planes + amount * (planes - ndimage.gaussian_filter(planes, (0, width, width)))

    return _both(scene, unsharp_mask)


def blurred(rng: Generator, scene: Scene) -> Scene:
    if rng.random() < 0.35:
        sides = (1, *rng.permutation([rng.integers(1, 4), rng.integers(2, 6)]))
        return _both(scene, lambda planes: ndimage.uniform_filter(planes, sides))
    widths = (0, *log_uniform(rng, 0.45, 1.5) * np.exp(rng.choice([0, 0.4]) * rng.normal(size=2)))
    return _both(scene, lambda planes: ndimage.gaussian_filter(planes, widths))


def enlarged(rng: Generator, scene: Scene) -> Scene:
    size, resampling = scene.clean.shape[-1], pick(rng, RESAMPLINGS)
    height = width = round(size / log_uniform(rng, 1.1, 3))
    if rng.random() < 0.25:
        height, width = rng.permutation([height, size])
    return _moved(
        scene, lambda planes: pictures.resized(planes[:, :height, :width], size, resampling)
    )


def shrunk(rng: Generator, scene: Scene) -> Scene:
    resampling = pick(rng, RESAMPLINGS)
    return _moved(scene, lambda planes: pictures.resized(planes, SIZE, resampling))


def turned(rng: Generator, scene: Scene) -> Scene:
    """Straighten or register a picture. Interpolation leaves a moiré in the noise's level."""
    angle = rng.choice([-1, 1]) * log_uniform(rng, 0.3, 45)
    resampling = Image.Resampling.BILINEAR if rng.random() < 0.6 else Image.Resampling.BICUBIC
    size = scene.clean.shape[-1]
    margin = size // 4

    def turn(planes: np.ndarray) -> np.ndarray:
        padded = np.pad(single(planes), [(0, 0), (margin, margin), (margin, margin)], "reflect")
        whole = np.array([Image.fromarray(plane).rotate(angle, resampling) for plane in padded])
        return whole[:, margin : margin + size, margin : margin + size]

    return _moved(scene, turn)


def median_filtered(rng: Generator, scene: Scene) -> Scene:
    def across_then_down(planes: np.ndarray) -> np.ndarray:
        for axis in (2, 1):
            before, after = np.roll(planes, 1, axis), np.roll(planes, -1, axis)
            planes = planes.clip(np.minimum(before, after), np.maximum(before, after))
        return planes

    return _both(scene, across_then_down)


def half_denoised(rng: Generator, scene: Scene) -> Scene:
    """Core the noise's fine detail, as a simple denoiser does, so that specks and blobs remain."""
    noise, width = scene.noisy - scene.clean, log_uniform(rng, 0.8, 2.5)
    detail = noise - ndimage.gaussian_filter(noise, (0, width, width))
    limit = rng.uniform(0.5, 2) * detail.std()
    removed = rng.uniform(0.6, 1) * detail.clip(-limit, limit)
    return scene._replace(kind="camera", noisy=single(scene.noisy - removed))


def recoloured(rng: Generator, scene: Scene) -> Scene:
    """Change the saturation and the white balance, and perhaps blur the colours."""
    saturation, width = log_uniform(rng, 0.4, 2), rng.choice([0, log_uniform(rng, 0.6, 2.5)])
    balance = np.exp(rng.normal(0, 0.2, (len(scene.clean), 1, 1)))

    def change(planes: np.ndarray) -> np.ndarray:
        opponent = to_opponent(planes).copy()
        opponent[1:] = saturation * ndimage.gaussian_filter(opponent[1:], (0, width, width))
        return from_opponent(opponent) * balance

    return _both(scene, change)


def quantised(rng: Generator, scene: Scene) -> Scene:
    step = np.std(scene.noisy - scene.clean) * rng.uniform(0.7, 2.5) + 1e-6
    return scene._replace(kind="camera", noisy=single(np.rint(scene.noisy / step) * step))


def with_more_noise(rng: Generator, scene: Scene) -> Scene:
    shape, before = scene.clean.shape, float(np.std(scene.noisy - scene.clean))
    noise = sensors.normal(rng, shape) if rng.random() < 0.6 else spectra.coloured(rng, shape)
    share, level = log_uniform(rng, 0.2, 1.2), scene.level
    if level is not None:
        level = np.sqrt(level**2 / np.mean(level**2) + share**2)
    return scene._replace(kind="camera", noisy=scene.noisy + share * before * noise, level=level)


def _through_codec(planes: np.ndarray, codec: str, **settings: object) -> np.ndarray:
    pixels = np.round(np.clip(planes, 0, 1) * 255).astype(np.uint8)
    picture = Image.fromarray(pixels[0] if len(pixels) == 1 else pixels.transpose(1, 2, 0))
    file = io.BytesIO()
    picture.save(file, codec, **settings)  # type: ignore[arg-type]
    decoded = np.asarray(Image.open(file).convert(picture.mode))
    return np.atleast_3d(decoded).transpose(2, 0, 1) / np.float32(255)


_CODECS = {"JPEG": 0.38, "WEBP": 0.1, "AVIF": 0.26, "HEIF": 0.26}
_HARD_CODECS = {"JPEG": 0.88, "WEBP": 0.12}


def compressed(rng: Generator, scene: Scene, *, hard: bool = False) -> Scene:
    """Save with loss, as a chat program does; or so `hard` that even a clean picture suffers."""
    codec = pick(rng, _HARD_CODECS if hard else _CODECS)
    settings: dict[str, object]
    if codec == "JPEG":
        quality = log_uniform(rng, 7, 70) if hard else rng.uniform(35, 92)
        settings = {"quality": round(quality), "subsampling": int(rng.choice([0, 2, 2, 2]))}
    elif codec == "WEBP":
        settings = {"quality": int(rng.integers(*((3, 35) if hard else (45, 92)))), "method": 2}
    elif codec == "HEIF":
        encoder = {"preset": str(rng.choice(["medium", "slow"])), "x265:pools": "none"}
        settings = {"quality": int(rng.integers(30, 62)), "enc_params": encoder}
    else:
        settings = {"quality": int(rng.integers(40, 80)), "speed": 8, "max_threads": 1}
    return scene.stored_as(_through_codec(scene.noisy, codec, **settings))


STEPS: dict[Step, float] = {
    made_uneven: 0.17,
    shadows_lifted: 0.08,
    toned: 0.08,
    sharpened: 0.1,
    blurred: 0.07,
    enlarged: 0.07,
    shrunk: 0.04,
    turned: 0.06,
    median_filtered: 0.03,
    half_denoised: 0.04,
    recoloured: 0.04,
    quantised: 0.025,
    with_more_noise: 0.05,
    compressed: 0.12,
}
