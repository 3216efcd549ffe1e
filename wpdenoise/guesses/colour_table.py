"""One channel that was exported through a colour table: its colours lie along one curve."""

from dataclasses import dataclass, replace

import numpy as np

from wpdenoise.pictures.raster import Raster

_SAMPLED = 4096
_FEWEST_ENTRIES, _MOST_COLOURS = 32, 1200
# In levels of 0-255: the widest gap in a table that is only partly used, and how far rounding can
# put an entry beside the curve.
_WIDEST_GAP, _BESIDE = 48, 2.5
_LEAST_BEND = 2
# Of the pixels that differ from their neighbour. The rest may be annotation.
_LEAST_SHARE, _LEAST_ON_THE_PATH = 0.9, 0.75
# A step of so many times those around it has left entries out.
_SKIPPING, _AROUND = 2.5, 4


@dataclass(frozen=True)
class ColourTable:
    entries: np.ndarray
    """The rising indices of the `colours` that are used."""
    colours: np.ndarray
    indices: np.ndarray
    """``(H, W)``, of the plane in which it was found. Annotation has -1."""

    def undone(self, plane: Raster) -> Raster:
        mask = self.indices >= 0 if plane.mask is None else plane.mask & (self.indices >= 0)
        return replace(plane, samples=self.indices[..., None], mask=mask, is_colour=False)

    def _at(self, indices: np.ndarray) -> np.ndarray:
        return np.stack([np.interp(indices, self.entries, each) for each in self.colours.T], -1)

    def paint(self, found: list[np.ndarray], into: list[np.ndarray]) -> None:
        """Put the result for the indices, and perhaps its deviation, into the RGB plane's."""
        mean, is_changed = found[0][..., 0], found[0][..., 0] != self.indices
        colours = self._at(mean[is_changed])
        into[0][is_changed] = colours if into[0].dtype.kind == "f" else np.rint(colours)
        for spread, target in zip(found[1:], into[1:]):
            low, high = (self._at(mean + sign * spread[..., 0]) for sign in (-1, 1))
            target[...] = np.abs(high - low) / 2


def _codes(rgb: np.ndarray) -> np.ndarray:
    return (rgb[..., 0].astype(np.int32) << 16) | (rgb[..., 1].astype(np.int32) << 8) | rgb[..., 2]


def _spanning_tree(distances: np.ndarray, root: int) -> tuple[np.ndarray, int]:
    """Return each colour's parent (Prim), and the furthest from the root. Wide gaps end a tree."""
    parents, depths = np.full(len(distances), root), np.zeros(len(distances))
    nearest, is_free = distances[root].copy(), np.arange(len(distances)) != root
    while is_free.any() and (gaps := np.where(is_free, nearest, np.inf)).min() <= _WIDEST_GAP:
        new = int(gaps.argmin())
        is_free[new], depths[new] = False, depths[parents[new]] + nearest[new]
        is_nearer = is_free & (distances[new] < nearest)
        parents[is_nearer], nearest[is_nearer] = new, distances[new][is_nearer]
    return parents, int(depths.argmax())


def _longest_path(distances: np.ndarray, start: int) -> list[int]:
    end = _spanning_tree(distances, start)[1]
    parents, other = _spanning_tree(distances, end)
    path = [other]
    while path[-1] != end:
        path.append(int(parents[path[-1]]))
    return path


def _entries(steps: np.ndarray) -> np.ndarray:
    usual = np.array(
        [np.median(steps[max(0, at - _AROUND) : at + _AROUND + 1]) for at in range(len(steps))]
    )
    usual = np.minimum(usual, _SKIPPING * np.median(steps))
    return np.r_[0, np.cumsum(np.where(steps > _SKIPPING * usual, np.rint(steps / usual), 1))]


def find_colour_table(rgb: Raster) -> ColourTable | None:
    step = int(np.sqrt(rgb.samples[..., 0].size / _SAMPLED)) | 1
    if (
        rgb.samples.dtype != np.uint8
        or np.unique(_codes(rgb.samples[::step, ::step])).size > _MOST_COLOURS
    ):
        return None
    codes = _codes(rgb.samples)
    used = np.unique(codes)
    if not _FEWEST_ENTRIES <= len(used) <= _MOST_COLOURS:
        return None
    numbers = np.searchsorted(used, codes).astype(np.int16)
    busy = np.bincount(numbers[:, 1:][numbers[:, 1:] != numbers[:, :-1]], minlength=len(used))
    colours = (used[:, None] >> [16, 8, 0] & 255).astype(np.float32)
    distances = np.sqrt(sum(np.square(each - each[:, None]) for each in colours.T))
    path = _longest_path(distances, int((busy @ (distances < _WIDEST_GAP)).argmax()))
    path = path if colours[path[0]].sum() <= colours[path[-1]].sum() else path[::-1]
    is_on = distances[path].min(axis=0) <= _BESIDE
    # The colours of a faintly tinted photograph lie near a curve too, but in a crowd.
    is_thin = busy[path].sum() > _LEAST_ON_THE_PATH * busy.sum()
    if len(path) < _FEWEST_ENTRIES or busy[is_on].sum() <= _LEAST_SHARE * busy.sum() or not is_thin:
        return None
    # A straight line is grey with a tint, or a single stain.
    if np.linalg.eigvalsh(np.cov(colours[path].T))[1] < _LEAST_BEND**2:
        return None
    entries = _entries(distances[path[:-1], path[1:]])
    index_of = np.where(is_on, entries[distances[path].argmin(axis=0)], -1).astype(np.int16)
    return ColourTable(entries, colours[path], index_of[numbers])
