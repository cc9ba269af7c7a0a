"""Triangulating many non-convex polygons at once."""

import numpy as np

from parladdr.arrays import Floats, Ints, next_in_loop, offsets_of, rows_of, sum_rows, take_rows


def clip_ears(points: Floats, polygons: Ints) -> Ints:
    """Triangles, as triples of positions in `points`, which go counter-clockwise round one polygon after another.

    Each round cuts the best ear off every polygon. One that crosses itself runs out of ears, and stays unfinished.
    """
    triangles = []
    corners = np.arange(len(points))
    while len(corners):
        sizes = np.unique(polygons[corners], return_counts=True)[1]
        offsets = offsets_of(sizes)
        loops, after = rows_of(offsets), next_in_loop(offsets)
        ears = corners[np.column_stack([np.argsort(after), np.arange(len(corners)), after])]
        tips = points[ears]
        steps = np.roll(tips, -1, axis=1) - tips
        scales = (steps**2).sum(axis=(1, 2))
        quality = _cross(steps[:, 0], steps[:, 1]) / scales

        pair_offsets, others = take_rows(offsets, loops)
        ear, other = rows_of(pair_offsets), corners[others]
        inside = _cross(steps[ear], points[other, None] - tips[ear]).min(axis=1) >= -1e-12 * scales[ear]
        quality[sum_rows(pair_offsets, inside & (other[:, None] != ears[ear]).all(axis=1)) > 0] = 0

        best = np.lexsort((quality, loops))[offsets[1:] - 1]
        has_ear = quality[best] > 1e-12
        triangles.append(ears[best[has_ear]])
        corners = np.delete(corners, np.union1d(best, np.flatnonzero(~(has_ear & (sizes > 3))[loops])))
    return np.concatenate(triangles)


def _cross(first: Floats, second: Floats) -> Floats:
    return first[..., 0] * second[..., 1] - first[..., 1] * second[..., 0]
