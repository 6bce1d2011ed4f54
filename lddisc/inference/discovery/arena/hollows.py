"""Walls that an arena lacks: an empty part of it, with a sharp edge that agents often come to."""

import numpy as np
from scipy.spatial import KDTree

from lddisc.inference.discovery.arena.sightings import Sightings, lengths, sample
from lddisc.model.arenas import Arena, walls_at
from lddisc.model.trajectories import Array

# Lengths are in half sizes of the arena.
# Empty balls are sought round this many places. Smaller ones lie between any tracks.
PROBES, SMALLEST_HOLLOW = 3000, 0.05
# A pass comes from FAR to NEAR the hollow.
NEAR, FAR = 0.04, 0.12
# The share of the points within FAR that are NEAR: 0.19 or more at a hard edge, 0.06 if it fades linearly.
SHARP = 0.15
# The rim of a school, or a gap between tracks, is passed up to ten times.
FEWEST_PASSES = 15
# Agents that follow the wall leave the middle empty. Their layer is thinner than this.
LAYER = 0.12
# Counting passes takes all the points, so only this many of the likely hollows are tried.
MOST_TRIALS = 20


def has_hollow(arena: Arena, seen: Sightings) -> bool:
    x, unit = sample(seen.x), arena.size / 2
    probes = np.random.default_rng(0).uniform(x.min(axis=0), x.max(axis=0), (PROBES, x.shape[1]))
    depths, tree = walls_at(arena, x)[0] / unit, KDTree(x / unit)
    probe_depths, radii = walls_at(arena, probes)[0] / unit, tree.query(probes / unit)[0]
    trials = 0
    for k in np.flatnonzero((probe_depths > 0) & (radii > SMALLEST_HOLLOW)):
        close = tree.query_ball_point(probes[k] / unit, radii[k] + FAR)
        if not _is_sharp(lengths(x[close] - probes[k]) / unit, depths[close], probe_depths[k]):
            continue
        if _is_often_passed(arena, seen, probes[k], probe_depths[k]):
            return True
        if (trials := trials + 1) == MOST_TRIALS:
            break
    return False


def _off_wall(depths: Array, probe_depth: float) -> Array:
    """An edge that faces the wall is not the inner side of a layer, so it counts at less depth."""
    return depths > np.where(probe_depth < depths, NEAR, LAYER)


def _is_sharp(distances: Array, depths: Array, probe_depth: float) -> bool:
    near = (distances < distances.min() + NEAR) & _off_wall(depths, probe_depth)
    return bool(near.sum() >= max(FEWEST_PASSES, SHARP * len(distances)))


def _is_often_passed(arena: Arena, seen: Sightings, probe: Array, probe_depth: float) -> bool:
    unit = arena.size / 2
    distances = lengths(seen.x - probe) / unit
    if (radius := distances.min()) < SMALLEST_HOLLOW:
        return False
    near = np.flatnonzero(distances < radius + NEAR)
    near = near[_off_wall(walls_at(arena, seen.x[near])[0] / unit, probe_depth)]
    # A ball that is smaller than the shell round it is more easily missed by chance.
    shell = (1 + NEAR / radius) ** len(probe) - 1
    far = np.flatnonzero(distances > radius + FAR)
    return bool(_passes(near, far, seen.track) >= FEWEST_PASSES * max(1, shell))


def _passes(near: Array, far: Array, track: Array) -> int:
    """How often tracks go from far rows by near ones to far ones. Those that end may have found a way out."""
    following = np.unique(np.searchsorted(far, near))
    following = following[(following > 0) & (following < len(far))]
    return int((track[far[following - 1]] == track[far[following]]).sum())
