"""Ripple: a few pure sines at any angle, as mains hum and interference leave in a scan."""

import numpy as np

from wpdenoise.pictures.units import box_blurred

_SHORTEST, _LONGEST_SEARCHED, _MOST_SINES = 48, 1024, 6
# In bins of the spectrum: the window's main lobe, and the ring around it that must be far lower.
_LOBE, _RING = 3, 8
_ABOVE_RING, _ABOVE_HIGHEST = 25, 4
_CANDIDATES = 24
# A pure sine has the same size and phase in every part. A fence or a fabric does not.
_PARTS, _MOST_UNEVEN = 3, 0.3

Frequency = tuple[float, float]


def _weights(plane: np.ndarray, usable: np.ndarray | None) -> np.ndarray:
    """A sine shows best where the scene is smooth."""
    busy = box_blurred(np.square(plane - box_blurred(plane)))
    weights = 1 / np.maximum(busy, np.quantile(busy[::4, ::4], 0.4) + 1e-300)
    return weights / weights.max() * (True if usable is None else usable)


def _peaks(detail: np.ndarray) -> list[Frequency]:
    """Return the frequencies, in cycles per pixel, that stand far above all those around them."""
    height, width = detail.shape
    power = np.abs(np.fft.fft2(detail * np.outer(np.hanning(height), np.hanning(width)))) ** 2
    blocks = np.log(power + 1e-300)
    excess = blocks - np.fft.ifftshift(box_blurred(np.fft.fftshift(blocks)))
    excess[:, width // 2 + 1 :] = 0  # the mirror image of the rest
    offsets = np.arange(-_RING, _RING + 1)
    is_ring = np.maximum.outer(np.abs(offsets), np.abs(offsets)) > _LOBE
    found = []
    for index in np.argpartition(-excess.ravel(), _CANDIDATES)[:_CANDIDATES]:
        row, column = divmod(int(index), width)
        around = power[np.ix_((row + offsets) % height, (column + offsets) % width)]
        ring = np.sort(around[is_ring])
        is_slow = max(min(row, height - row), column) <= _LOBE
        # The peak's own mirror image may lie in the ring, and takes up to nine bins.
        least = max(
            _ABOVE_RING * np.median(ring), _ABOVE_HIGHEST * ring[-10], around[~is_ring].max()
        )
        if power[row, column] >= least and not is_slow:
            found.append((power[row, column], (row / height, column / width)))
    return [frequency for _, frequency in sorted(found, reverse=True)]


def _phasors(frequencies: np.ndarray | float, size: int) -> np.ndarray:
    return np.exp(-2j * np.pi * np.multiply.outer(frequencies, np.arange(size)))


def _refined(weighted: np.ndarray, frequency: Frequency, step: float) -> Frequency:
    height, width = weighted.shape
    for _ in range(5):
        down, across = (each + step * np.linspace(-1, 1, 9) for each in frequency)
        by_row = _phasors(down, height)
        sums = (by_row.real @ weighted + 1j * (by_row.imag @ weighted)) @ _phasors(across, width).T
        best = np.unravel_index(np.abs(sums).argmax(), sums.shape)
        frequency, step = (float(down[best[0]]), float(across[best[1]])), step / 4
    return frequency


def _fitted(plane: np.ndarray, weights: np.ndarray, frequency: Frequency) -> np.ndarray | None:
    """Return the sine that fits best, if it is the same all over the plane."""
    wave = np.outer(*map(_phasors, frequency, plane.shape))
    basis = [wave.real, wave.imag]
    # Both sides lose their local means, which are the scene's.
    first, second, detail = (each - box_blurred(each) for each in (*basis, plane))
    starts = [np.linspace(0, size, _PARTS, endpoint=False).astype(int) for size in plane.shape]

    def sums(product: np.ndarray) -> np.ndarray:
        return np.add.reduceat(np.add.reduceat(product * weights, starts[0]), starts[1], 1).ravel()

    gram = np.array([[sums(a * b) for a in (first, second)] for b in (first, second)]).T
    seen = np.array([sums(each * detail) for each in (first, second)]).T[..., None]
    whole = np.linalg.pinv(gram.sum(axis=0), 1e-6) @ seen.sum(axis=0)
    counts = gram[:, 0, 0] + gram[:, 1, 1] > 0.02 * np.trace(gram.mean(axis=0))
    parts = (np.linalg.pinv(gram, 1e-6) @ seen)[counts]
    misses = np.linalg.norm(parts - whole, axis=(1, 2))
    if np.quantile(misses, 0.75) > _MOST_UNEVEN * np.linalg.norm(whole):
        return None
    return whole[0] * basis[0] + whole[1] * basis[1]


def _is_on_a_grid(frequency: Frequency) -> bool:
    """JPEG's blocks, mosaics and dither repeat every 8 pixels."""
    return all(abs(8 * each - round(8 * each)) < 0.01 for each in frequency)


def ripple_in(
    plane: np.ndarray, usable: np.ndarray | None, *, off_grid: bool = False
) -> np.ndarray | None:
    """Return the sum of the pure sines in a plane, if it has any."""
    if min(plane.shape) < _SHORTEST or not np.ptp(plane):
        return None
    unit = float(np.ptp(plane))
    rest, total = (plane - np.float64(plane.min())) / unit, None
    middle = tuple(
        slice(max(0, n - _LONGEST_SEARCHED) // 2, (n + _LONGEST_SEARCHED) // 2) for n in plane.shape
    )
    for _ in range(_MOST_SINES):
        detail = rest - box_blurred(rest)
        peaks = _peaks(detail[middle])
        peaks = [each for each in peaks if not (off_grid and _is_on_a_grid(each))][:_MOST_SINES]
        weights = _weights(rest, usable) if peaks else 1.0
        step = 1 / min(detail[middle].shape)
        for peak in peaks:
            near = _refined((weights * detail)[middle], peak, step)
            frequency = _refined(weights * detail, near, 1 / max(plane.shape))
            if (sine := _fitted(rest, np.asarray(weights), frequency)) is not None:
                rest, total = rest - sine, sine if total is None else total + sine
                break
        else:
            break
    return None if total is None else total * unit
