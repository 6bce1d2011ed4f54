"""Heun's method for random forces, on up to eight runs side by side, each with its own step.

A step that is too long is halved along a Brownian bridge and never drawn again, so the control of the step
leaves the noise unbiased. A run's path depends only on its own stream of random numbers.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lddisc.compiler import lanes, machine
from lddisc.compiler.compiled import compiled, inlined
from lddisc.compiler.lanes import LANES, aligned_zeros, fma, load, store
from lddisc.compiler.machine import Pairs, Program
from lddisc.model.state import Layout
from lddisc.model.trajectories import Array
from lddisc.simulation.evaluator import Search
from lddisc.simulation.forcing import Forcing, add_kicks, draws_for, impulse, keep_force
from lddisc.simulation.history import History, add_delayed, recall, remember
from lddisc.simulation.integrator import BLEW_UP, OUT_OF_STEPS, Job, longest_step
from lddisc.simulation.listing import SKIN, has_moved, listed_anew
from lddisc.simulation.replay import Script, play
from lddisc.simulation.walls import Walls, hold_in, put_back, share_allowed

# Heun's corrections should be this share of the usual step, and may be so many times that.
_AIM, _TOLERATED = 0.05, 3.0
_ALONE = 3.0  # times more for a single agent: in a large group, some pair is always very close
_MOST_GROWTH, _MOST_SHRINK = 1.25, 0.7
# Between two outputs, by the order. In second order, x lacks 1 / (4 steps^2) of its variance over a frame.
FEWEST_STEPS = {1: 1, 2: 8}
_MOST_HALVINGS = 120  # two hard cores that are drawn on top of each other need about a hundred
_NORMALS = 2**15  # drawn at a time
_DONE, _NEEDS_NORMALS, _NEEDS_NEIGHBOURS = range(3)


class _Work(NamedTuple):
    """The noise acts on `noisy` fields from `first` on: d of the motion, and then xi. `start` has the rates
    and amplitudes at y. Each lane has a stack of `spans` of time with their `noise`; the top one is tried.
    """

    width: int
    stride: int
    n: int
    first: int
    d: int
    noisy: int
    fewest_steps: int
    longest_step: float
    leeway: float
    listed: Array
    fields: Array
    y: Array
    start: Array
    guess: Array
    spans: Array
    noise: Array
    normals: Array
    is_midway: Array
    used: Array
    top: Array
    output: Array
    t: Array
    h: Array
    proposed: Array
    errors: Array
    runs: Array
    now: Array
    line: Array


def integrate_randomly(
    program: Program,
    search: Search,
    walls: Walls | None,
    history: History | None,
    forcing: Forcing | None,
    layout: Layout,
    job: Job,
    streams: Sequence[np.random.Generator],
    fewest_steps: int,
) -> None:
    """For no more runs than the search has lanes. The program gives the rates, then the amplitudes."""
    (M, N, F), width, d = job.initial.shape, search.width, layout.d
    stride, noisy, pairs = lanes.padded(N * width), d + layout.has_xi, search.pairs
    count = N * noisy + draws_for(forcing)
    drawn = max(min(_NORMALS, 2 * count * fewest_steps * len(job.times)), 8 * count)
    work = _Work(
        width, stride, F * stride, d * (layout.order - 1), d, noisy, fewest_steps,
        longest_step=longest_step(job.script, history),
        leeway=SKIN * search.cutoff / 2,
        listed=np.full((d, N), np.inf),
        fields=aligned_zeros(program.field_count * stride),
        y=aligned_zeros(F * stride),
        start=aligned_zeros(program.result_count * stride),
        guess=aligned_zeros(F * stride),
        spans=np.zeros((M, _MOST_HALVINGS)),
        noise=np.zeros((M, _MOST_HALVINGS, count)),
        normals=np.zeros((M, drawn)),
        is_midway=np.zeros(1, np.int64),
        used=np.full(M, drawn),
        top=np.full(M, -1),
        output=np.zeros(M, np.int64),
        t=np.full(M, job.start),
        h=np.zeros(LANES),
        proposed=np.full(M, np.inf),
        errors=np.zeros(M),
        runs=np.where(np.arange(LANES) < M, np.arange(LANES), -1),
        now=np.zeros(LANES),
        line=np.zeros(2 * F * stride),
    )  # fmt: skip
    work.y.reshape(F, stride)[:, : N * width].reshape(F, N, width)[..., :M] = job.initial.T
    while (need := _advance(program, pairs, walls, job.script, history, forcing, job, work)) != _DONE:
        if need == _NEEDS_NEIGHBOURS:
            pairs = listed_anew(search, work.fields, stride, work.listed) if width == 1 else pairs
            history = history and history.renewed(search)
        for m in np.flatnonzero(work.used > drawn // 2).tolist() if need == _NEEDS_NORMALS else ():
            left = drawn - work.used[m]
            work.normals[m, :left] = work.normals[m, work.used[m] :]
            streams[m].standard_normal(out=work.normals[m, left:])
            work.used[m] = 0


@compiled
def _advance(
    program: Program, pairs: Pairs, walls: Walls | None, script: Script | None, history: History | None,
    forcing: Forcing | None, job: Job, work: _Work,
) -> int:  # fmt: skip
    M, n = len(work.t), work.n
    while True:
        is_midway = work.is_midway[0]
        if not is_midway:
            busy = False
            for m in range(M):
                if work.used[m] + 3 * work.noise.shape[2] > work.normals.shape[1]:
                    return _NEEDS_NORMALS
                busy |= _choose_step(forcing, job, work, m)
            if not busy:
                return _DONE
        state = work.guess if is_midway else work.y
        for k in range(0, n, LANES):
            store(work.fields, k, load(state, k))
        for m in range(M):
            work.now[m] = work.t[m] + is_midway * work.h[m]
            if script is not None:
                play(script, m, work.now[m], work.fields, work.stride, work.width, m)
        if history is not None:  # noqa: SIM102 (numba drops only a test that stands alone)
            if not recall(history, script, work.runs, work.now):
                return _NEEDS_NEIGHBOURS
        if walls is not None:
            hold_in(walls, work.fields, not is_midway)
        if work.width == 1 and has_moved(work.fields, work.stride, work.listed, work.leeway):
            return _NEEDS_NEIGHBOURS
        machine.run(program, pairs, work.fields, work.stride)
        if history is not None:
            add_delayed(history, work.fields)
        if is_midway:
            _finish_step(walls, history, forcing, job, work)
        else:
            _guess(forcing, work)
        work.is_midway[0] = 1 - is_midway


@inlined
def _choose_step(forcing: Forcing | None, job: Job, work: _Work, m: int) -> bool:
    """Write the outputs that are due, and put a step on an empty stack. Whether the run goes on."""
    (_, N, F), L = job.initial.shape, len(job.times)
    while work.output[m] < L and work.t[m] >= job.times[work.output[m]]:
        first = (m * L + work.output[m]) * N * F
        for i in range(N):
            for f in range(F):
                job.out[first + i * F + f] = work.y[f * work.stride + i * work.width + m]
        work.output[m] += 1
    if work.output[m] == L:
        work.h[m] = 0
        return False
    if work.top[m] < 0:
        end = job.times[work.output[m]]
        interval = end - (job.times[work.output[m] - 1] if work.output[m] else job.start)
        longest = min(work.proposed[m], interval / work.fewest_steps, work.longest_step)
        h = (end - work.t[m]) / max(np.ceil((end - work.t[m]) / longest - 1e-6), 1.0)
        work.top[m], work.spans[m, 0] = 0, h
        for k in range(work.noise.shape[2]):
            work.noise[m, 0, k] = np.sqrt(h) * work.normals[m, work.used[m] + k]
        work.used[m] += work.noise.shape[2]
        if forcing is not None:
            work.used[m] += add_kicks(forcing, m, h, work.normals, work.used[m], work.noise)
    for lane in range(m, LANES, work.width):
        work.h[lane] = work.spans[m, work.top[m]]
    return True


@inlined
def _kick(work: _Work, m: int, k: int, at: int, c: int) -> float:
    """Component c of the amplitudes of the agent at k, times the increments of noise from `at` on."""
    start, n, stride, top, ahead = work.start, work.n, work.stride, work.top[m], 0.0
    for other in range(work.d):
        ahead += work.noise[m, top, at + other] * start[n + (3 + other) * stride + k]
    ahead *= start[n + stride + k]
    return start[n + k] * work.noise[m, top, at + c] + ahead * start[n + (3 + c) * stride + k]


@inlined
def _guess(forcing: Forcing | None, work: _Work) -> None:
    """Euler's step."""
    n, stride, d, start = work.n, work.stride, work.d, work.start
    for k in range(0, len(start), LANES):
        store(start, k, load(work.fields, n + k))
    for k in range(0, n, LANES):
        store(work.guess, k, fma(load(start, k), load(work.h, 0), load(work.y, k)))
    for m in range(len(work.t)):
        for i in range(work.listed.shape[1] if work.h[m] else 0):
            k, at, top = i * work.width + m, i * work.noisy, work.top[m]
            for c in range(d):
                kick = _kick(work, m, k, at, c)
                if forcing is not None:  # noqa: SIM102
                    if forcing.memory[i]:
                        spare = forcing.first + 2 * d * i
                        others = _kick(work, m, k, spare, c), _kick(work, m, k, spare + d, c)
                        kick = impulse(forcing, m, i, c, work.h[m], kick, *others)
                work.guess[(work.first + c) * stride + k] += kick
            if work.noisy > d:
                work.guess[(work.first + d) * stride + k] += (
                    start[n + 2 * stride + k] * work.noise[m, top, at + d]
                )


@inlined
def _error(work: _Work, m: int, fields: range) -> float:
    """The corrections in these fields, by the mean of their fourth powers, over the root mean square step."""
    worst, fourths, total, N = 0.0, 0.0, 0.0, work.listed.shape[1]
    for k in range(m, N * work.width, work.width):
        correction = 0.0
        for f in fields:
            at = f * work.stride + k
            correction += (work.fields[at] - work.guess[at]) ** 2
            total += (work.guess[at] - work.y[at]) ** 2
        worst, fourths = max(worst, correction), fourths + correction**2
    size = max(np.sqrt(fourths / N), worst / _ALONE**2) + 0 * fourths  # NaN if any is
    # From a standstill, no halving would make the correction small beside Euler's step of 0.
    return np.sqrt(size * N / total) if total else 0.0


@inlined
def _finish_step(
    walls: Walls | None, history: History | None, forcing: Forcing | None, job: Job, work: _Work
) -> None:
    n, half, motion = work.n, load(work.h, 0) * 0.5, work.first + work.d
    for k in range(0, n, LANES):
        store(work.fields, k, fma(load(work.fields, n + k) - load(work.start, k), half, load(work.guess, k)))
    for m in range(len(work.t)):
        error = _error(work, m, range(work.first, motion)) + _error(
            work, m, range(motion, work.first + work.noisy)
        )
        work.errors[m] = error / _AIM
    for k in range(0, n, LANES):
        store(work.guess, k, load(work.fields, k))
    if walls is not None:
        hold_in(walls, work.fields, False)
    for m in range(len(work.t)):
        if not work.h[m]:
            continue
        h, error, stands, allowed = work.h[m], work.errors[m], True, np.inf
        if walls is not None:
            stands, allowed = share_allowed(walls, work.y, m)
        if stands and error <= _TOLERATED:
            if history is not None:
                for k in range(m, n, work.width):
                    work.line[k], work.line[n + k] = work.y[k], work.guess[k] - work.y[k]
                remember(history, m, work.t[m], h, work.line)
            if forcing is not None:
                keep_force(forcing, m)
            _accept(walls, job, work, m)
            factor = min(max(error**-0.3, _MOST_SHRINK), _MOST_GROWTH, allowed)
            work.proposed[m] = max(h * factor, min(work.proposed[m], h / error, h * allowed))
        elif work.top[m] + 1 < _MOST_HALVINGS:
            _halve(forcing, work, m)
        else:
            job.outcomes[m], work.output[m] = BLEW_UP, len(job.times)
        job.steps[m], job.reached[m] = job.steps[m] + 1, work.t[m]
        if job.steps[m] >= job.max_steps and work.output[m] < len(job.times):
            job.outcomes[m], work.output[m] = OUT_OF_STEPS, len(job.times)


@inlined
def _accept(walls: Walls | None, job: Job, work: _Work, m: int) -> None:
    for k in range(m, work.n, work.width):
        work.y[k] = work.guess[k]
    if walls is not None:
        put_back(walls, work.y, work.start, m)
    work.t[m], end = work.t[m] + work.h[m], job.times[work.output[m]]
    work.top[m] -= 1
    if work.top[m] < 0 and end - work.t[m] < 1e-3 * work.spans[m, 0]:
        work.t[m] = end


@inlined
def _halve(forcing: Forcing | None, work: _Work, m: int) -> None:
    top, count = work.top[m], work.noise.shape[2]
    spread = np.sqrt(work.spans[m, top]) / 2
    for k in range(count):
        wander = spread * work.normals[m, work.used[m] + k]
        if forcing is not None:
            wander *= forcing.steady[k]
        first_half = work.noise[m, top, k] / 2 + wander
        work.noise[m, top + 1, k] = first_half
        work.noise[m, top, k] -= first_half
    work.spans[m, top] = work.spans[m, top + 1] = work.spans[m, top] / 2
    work.top[m], work.used[m] = top + 1, work.used[m] + count
