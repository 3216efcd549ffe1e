"""Synthetic stacks: moving photographs and random volumes, ``(frames, 3, size, size)`` in 0-1.

Neighbours can mislead, so stacks also get cuts, flicker and unrelated planes.
"""

import numpy as np
from numpy.random import Generator
from scipy import ndimage

from training.simulator import pictures, sensors
from training.simulator.drawings import log_uniform, single, smooth_field
from training.simulator.pictures import Photos
from wpdenoise.companions.motion import warped

_MARGIN = 16


def sheet_of(frames: np.ndarray) -> np.ndarray:
    """Lay frames ``(count, channels, size, size)`` side by side, as one square picture."""
    count, channels, size, _ = frames.shape
    side = int(np.ceil(count**0.5))
    grid = np.resize(frames, (side, side, channels, size, size))
    return grid.transpose(2, 0, 3, 1, 4).reshape(channels, side * size, side * size)


def frames_of(sheet: np.ndarray, size: int) -> np.ndarray:
    channels, side = len(sheet), sheet.shape[1] // size
    grid = sheet.reshape(channels, side, size, side, size)
    return grid.transpose(1, 3, 0, 2, 4).reshape(-1, channels, size, size)


def _canvas(rng: Generator, photos: Photos, size: int) -> np.ndarray:
    if rng.random() < 0.25:
        return pictures.drawing(rng, photos, size)
    zooms = (log_uniform(rng, 0.6, 1.5) for _ in range(rng.choice([2, 6])))
    some = [pictures.photograph(rng, photos, size, zoom) for zoom in zooms]
    return pictures.recolour(rng, max(some, key=lambda each: np.abs(np.diff(each[1, ::4])).mean()))


def _moving(rng: Generator, canvas: np.ndarray, frames: int, zoom: int, still: bool) -> np.ndarray:
    """Return the canvas as it drifts, shakes, turns and bends, `zoom` times smaller."""
    size = canvas.shape[-1]
    place = (np.indices((size, size)) / size - 0.5).astype(np.float32)
    speed = rng.normal(0, log_uniform(rng, 0.1, 3.5), (2, 1, 1))
    speed = speed + np.tensordot(rng.normal(0, rng.choice([0, 0.5, 2]), (2, 2)), place, 1)
    shake, bend = (rng.choice([0, log_uniform(rng, 0.1, 2.5)]) for _ in range(2))
    cells, bent, made = int(rng.integers(3, 12)), np.zeros_like(place), list[np.ndarray]()
    wander = rng.random() < 0.5
    for time in np.arange(frames) - frames // 2:
        if bend and (wander or not made):
            step = bend * np.stack([smooth_field(rng, size, cells) for _ in range(2)])
        bent = bent + (step - (0 if made else step * (frames // 2)) if bend else 0)
        motion = zoom * (time * speed + bent + rng.normal(0, shake, (2, 1, 1)))
        frame = canvas if still else warped(canvas, single(motion), cubic=zoom == 1)
        made.append(np.mean([frame[:, i::zoom, j::zoom] for i, j in np.ndindex(zoom, zoom)], 0))
    return np.array(made)[..., _MARGIN:-_MARGIN, _MARGIN:-_MARGIN]


def film(rng: Generator, photos: Photos, frames: int, size: int) -> np.ndarray:
    """Return a background, and often objects that pass in front of it."""
    zoom = 1 + (rng.random() < 0.35)
    wide = zoom * (size + 2 * _MARGIN)
    back = _moving(rng, _canvas(rng, photos, wide), frames, zoom, still=rng.random() < 0.3)
    if rng.random() < 0.55:
        return back
    wide = size + 2 * _MARGIN
    outline = 8 * (smooth_field(rng, wide, int(rng.integers(3, 10))) - rng.uniform(0, 1))
    layers = np.concatenate([_canvas(rng, photos, wide), single(outline.clip(0, 1))[None]])
    front = _moving(rng, layers, frames, 1, still=False)
    return back + front[:, 3:] * (front[:, :3] - back)


def gaussian_field(
    rng: Generator, frames: int, size: int, width: float, spacing: float
) -> np.ndarray:
    """Return a Gaussian field of unit variance, cut into planes that lie `spacing` pixels apart."""
    depths = spacing * np.arange(frames)
    alike = np.exp(-np.square(depths[:, None] - depths) / (4 * width**2 + spacing**2 / 4))
    mixing = single(np.linalg.cholesky(alike + 1e-5 * np.eye(frames)))
    noise = np.tensordot(mixing, sensors.normal(rng, (frames, size, size)), 1)
    field = sensors.filtered(noise, [sensors.blur_response(size, width)])
    return field / field.std()


def volume(rng: Generator, frames: int, size: int) -> np.ndarray:
    """Return tissues, membranes, mottled bodies and specks."""
    spacing, made = log_uniform(rng, 0.6, 4), np.zeros((frames, 3, size, size), np.float32)

    def field(low: float, high: float) -> np.ndarray:
        return gaussian_field(rng, frames, size, log_uniform(rng, low, high), spacing)

    for _ in range(rng.integers(1, 4)):
        shape = field(3, 14) + rng.uniform(0, 0.5) * field(1.3, 4)
        edges, style = shape[..., None] - rng.uniform(-1, 1.3, 3), rng.random()
        edges = single(edges / log_uniform(rng, 0.05, 0.4))
        if style < 0.45:
            layer = np.tanh(edges) @ single(rng.normal(0, 1, 3))
        elif style < 0.65:
            layer = rng.choice([-1, 1]) * np.exp(-np.square(edges[..., 0]))
        elif style < 0.9:
            layer = 1 + np.tanh(edges[..., 0]) + rng.random() * np.exp(-np.square(edges[..., 0]))
            layer = layer * np.exp(rng.uniform(0.05, 0.5) * field(0.6, 2.5))
        else:
            layer = np.maximum(field(0.8, 2.5) - rng.uniform(1, 2.5), 0) ** 2
        layer = layer * np.exp(rng.uniform(0, 0.4) * field(6, 20)) / (np.ptp(layer) + 1e-6)
        made += single(layer[:, None] * rng.uniform(0.3, 1, (3, 1, 1)) * log_uniform(rng, 0.3, 1))
    made += rng.choice([0, log_uniform(rng, 0.005, 0.06)]) * field(0.5, 2)[:, None]
    made = ndimage.gaussian_filter(made, (0, 0, *[rng.uniform(0.3, 0.9)] * 2))
    return single((made - made.min()) / (np.ptp(made) + 1e-6) * rng.uniform(0.5, 1.1))


def organ(rng: Generator, frames: int, size: int) -> np.ndarray:
    """Return folded layers of tissue within a shell, as a tomograph averages them over voxels."""
    fine, spacing, softness = 2, log_uniform(rng, 0.6, 1.7), rng.uniform(0.1, 1)

    def field(low: float, high: float) -> np.ndarray:
        return gaussian_field(rng, fine * frames, size, log_uniform(rng, low, high), spacing / fine)

    def layers(depth: np.ndarray, count: int, thickness: float) -> np.ndarray:
        """The values of tissues that lie between levels of `depth`."""
        widths = thickness * rng.uniform(0.3, 1.5, count)
        levels = rng.normal(0, 0.4) + widths.cumsum()
        steps = np.column_stack([levels - softness * widths, levels]).ravel() - levels.mean() / 2
        values, roughness = (
            np.interp(depth, steps, each.repeat(2)[1:-1]) for each in rng.random((2, count + 1))
        )
        return values * (1 + rng.uniform(0, 0.35) * roughness**3 * mottle)

    mottle = field(0.7, 2)
    folds = field(1.6, 5) + rng.uniform(0, 1.5) * field(8, 20)
    made = layers(folds, int(rng.integers(1, 5)), rng.uniform(0.4, 1))
    if rng.random() < 0.6:
        outline = field(12, 24)
        outline = (outline - outline.mean()) / outline.std() + rng.uniform(0, 0.06) * field(2, 5)
        shell = layers(outline, int(rng.integers(2, 6)), rng.uniform(0.05, 0.2)) * (outline < 1)
        made += np.clip(20 * outline, 0, 1) * (shell - made)
    made *= np.exp(rng.uniform(0, 0.1) * field(1, 8))
    made = ndimage.gaussian_filter(made, rng.uniform(0.4, 1) * np.array([fine / spacing, 1, 1]))
    made = made.reshape(frames, fine, 1, size, size).mean(1)
    return single(made * rng.uniform(0.7, 1.1, (3, 1, 1)))


def dissolve(rng: Generator, photos: Photos, frames: int, size: int) -> np.ndarray:
    """Return pictures that give way to one another smoothly, as things do along a volume."""
    spacing, width = log_uniform(rng, 0.7, 2.5), log_uniform(rng, 2.5, 9)
    shapes = np.array([gaussian_field(rng, frames, size, width, spacing) for _ in range(3)])
    weights = np.exp(rng.uniform(0.7, 2.5) * shapes)
    layers = np.array([_canvas(rng, photos, size) for _ in shapes])
    layers = ndimage.gaussian_filter(layers, (0, 0, *[rng.uniform(0.4, 1.1)] * 2))
    return single(np.einsum("kfyx,kcyx->fcyx", weights / weights.sum(axis=0), layers))


def steady_stack(rng: Generator, photos: Photos, frames: int, size: int) -> np.ndarray:
    if (kind := rng.random()) < 0.38:
        return (organ if kind < 0.2 else volume)(rng, frames, size)
    return (dissolve if kind < 0.48 else film)(rng, photos, frames, size)


def sections(rng: Generator, photos: Photos, frames: int, size: int, sigma: float) -> np.ndarray:
    """Return serial sections: each has its own detail, about as strong as noise of this σ."""
    detail = np.array([_canvas(rng, photos, size) for _ in range(frames)])
    detail -= ndimage.gaussian_filter(detail, (0, 0, *[rng.uniform(2, 6)] * 2))
    detail /= detail.std((1, 2, 3), keepdims=True) + 0.02
    for width in (rng.uniform(0.5, 1.2), rng.uniform(1.2, 4)):
        detail += rng.uniform(0.2, 1) * gaussian_field(rng, frames, size, width, 99)[:, None]
    shapes = ndimage.gaussian_filter(steady_stack(rng, photos, frames, size), (0, 0, 2, 2))
    return single(shapes + sigma * log_uniform(rng, 0.4, 1.6) * detail)


def any_stack(rng: Generator, photos: Photos, frames: int, size: int, sigma: float) -> np.ndarray:
    """Return a stack with accidents, whose sizes suit noise of this σ. It may leave 0-1."""
    stack, accident = steady_stack(rng, photos, frames, size), rng.random()
    if accident < 0.1:
        cut = rng.integers(1, frames)
        stack[cut:] = steady_stack(rng, photos, frames, size)[cut:]
    elif accident < 0.14:
        stack = np.array([_canvas(rng, photos, size) for _ in range(frames)])
    elif accident < 0.24:
        stack = sections(rng, photos, frames, size, sigma)
    elif accident < 0.33:  # a still specimen
        stack[:] = stack[0]
    elif accident < 0.36:  # or a still, dense texture
        texture = gaussian_field(rng, 3, size, rng.uniform(0.1, 1.2), 99)
        texture = texture[0] + rng.uniform(0, 0.5) * texture
        stack[:] = stack[0] + sigma * log_uniform(rng, 0.5, 3) * texture
    if rng.random() < 0.2:
        drift = rng.normal(0, log_uniform(rng, 0.005, 0.1), (2, frames, 1, 1, 1))
        stack = stack * np.exp(drift[0] if rng.random() < 0.5 else drift[1].cumsum(axis=0))
    if rng.random() < 0.3:  # detail that no two planes share, or that all do
        grain = gaussian_field(rng, frames, size, rng.uniform(0.1, 1), 99)[:, None]
        if rng.random() < 0.4:  # dense texture, at several scales
            grain = (
                2 * grain
                + rng.uniform(1, 3)
                * gaussian_field(rng, frames, size, rng.uniform(1, 3), 99)[:, None]
            )
        grain = grain[:1] if rng.random() < 0.25 else grain
        grain = grain * np.abs(stack / (np.abs(stack).mean() + 1e-3)) ** rng.choice([0, 0.5])
        stack = stack + sigma * log_uniform(rng, 0.08, 0.6) * grain
    if rng.random() < 0.1:  # mostly dark, as in fluorescence
        stack = np.maximum(stack - np.quantile(stack, rng.uniform(0.2, 0.8)), 0)
    return single(stack)
