"""Normal equations at the paper's bases, against SciPy's sparse design matrices."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from scipy import sparse
from scipy.interpolate import BSpline

from lddisc.inference import learn as learner
from lddisc.inference.blocks import Block, BlocksInMemory
from lddisc.inference.regression import passes
from lddisc.inference.regression.couplings import coupled_kernels
from lddisc.model.splines import Axis, Basis
from lddisc.model.trajectories import Array, Trajectories
from lddisc.stages.opening import open_study
from lddisc.stages.sources import observe, run_ranges
from scripts.bench.printing import at_least, table
from scripts.bench.timing import fastest

SYSTEMS = ("cucker_smale", "swarmalators")
RUNS, PEER_RUNS = 256, 8
FRAMES_PER_CHUNK = (100, 500)
MOST_GAP = 1e-9


def design(axis: Axis, points: Array) -> tuple[Array, Array]:
    """The values and the columns of the design matrix, (*points.shape, degree + 1)."""
    # Allowing extrapolation only skips a slow check of the bounds.
    matrix = BSpline.design_matrix(points.ravel(), axis.knots, axis.degree, extrapolate=True)
    return matrix.data.reshape(*points.shape, -1), matrix.indices.reshape(*points.shape, -1)


def products(values: Array, columns: Array, directions: Array, targets: Array, n: int, dense: bool) -> Array:
    """B' [B y]. Each agent's pairs are side by side, so they form its row as they lie."""
    total, starts = np.zeros((n, n + 1)), np.arange(0, values.size + 1, values[0, 0].size, dtype=np.int32)
    for direction, target in zip(directions, targets, strict=True):
        B = sparse.csr_array(
            ((values * direction[..., None]).ravel(), columns.ravel(), starts), (target.size, n)
        )
        B = B.toarray() if dense else B
        square = B.T @ B
        total[:, :n] += square if dense else square.toarray()
        total[:, n] += B.T @ target.ravel()
    return total


def scipy_grams(data: Trajectories, basis: Basis, frames: int, dense: bool) -> list[Array]:
    N, n = data.x.shape[2], basis.size
    # With components first, as (components, frames, N).
    own = {name: np.moveaxis(a.reshape(-1, N, a[0, 0, 0].size), 2, 0).copy() for name, a in data.arrays()}
    i, j = (ends.reshape(N, N - 1) for ends in np.nonzero(~np.eye(N, dtype=bool)))
    first, second = np.triu_indices(N, 1)
    pair = np.zeros((N, N), dtype=int)
    pair[first, second] = pair[second, first] = np.arange(len(first))
    totals = [np.zeros((n, n + 1)) for _ in range(1 if data.xi is None else 2)]

    def between(values: Array) -> Array:
        return values.take(j, axis=-1) - values[..., None]

    for start in range(0, own["x"].shape[1], frames):
        chunk = {name: values[:, start : start + frames] for name, values in own.items()}
        dx = chunk["x"].take(second, axis=-1) - chunk["x"].take(first, axis=-1)
        r = np.sqrt(np.einsum("cfp,cfp->fp", dx, dx))
        values, columns = (half.take(pair[i, j], axis=1) for half in design(basis.axes[0], r))
        if data.xi is None:
            totals[0] += products(values, columns, between(chunk["v"] / N), chunk["a"], n, dense)
            continue
        phase = between(chunk["xi"][0])
        inner, places = design(basis.axes[1], phase - 2 * np.pi * np.rint(phase / (2 * np.pi)))
        corners = list(np.ndindex(values.shape[-1], inner.shape[-1]))
        values = np.stack([values[..., a] * inner[..., b] for a, b in corners], axis=-1)
        columns = np.stack([columns[..., a] * basis.shape[1] + places[..., b] for a, b in corners], axis=-1)
        totals[0] += products(values, columns, between(chunk["x"] / N), chunk["v"], n, dense)
        totals[1] += products(values, columns, np.full((1, 1, 1, 1), 1 / N), chunk["dxi"], n, dense)
    return totals


def compare(name: str) -> dict[str, object]:
    experiment = open_study(name, settings=["observations.derivatives=true"]).experiment
    spec, group = experiment.spec, experiment.population.group
    parts = [observe(experiment, 0, runs) for runs in run_ranges(experiment, RUNS)]
    blocks = BlocksInMemory([Block(index, data, group) for index, data in enumerate(parts)])
    few = parts[0].select(slice(PEER_RUNS))
    builder = learner.row_builder_for(spec, blocks)
    ranges = passes.survey(blocks, builder, list(spec.bases))[0]
    couplings = coupled_kernels(spec.known, ranges)
    # The two kernels of the swarmalators have one basis, which the peer evaluates once.
    basis = spec.bases[couplings[0].slots[0]].over(ranges[couplings[0].slots[0]])

    def our_grams(blocks: BlocksInMemory) -> list[Array]:
        designs = [
            passes.Design(own, [basis], np.zeros(basis.size), [ranges[own.slots[0]]]) for own in couplings
        ]
        return [own.total[:-1] for own, _ in passes.assemble(blocks, builder, designs, 1)]

    expected = our_grams(BlocksInMemory([Block(0, few, group)]))
    ours = fastest(partial(our_grams, blocks), 2)[0] / RUNS
    one, theirs, found = few.select(slice(1)), {}, []
    for dense in (False, True):
        frames = min(
            FRAMES_PER_CHUNK, key=lambda n: fastest(partial(scipy_grams, one, basis, n, dense), 0.2)[0]
        )
        seconds, grams = fastest(partial(scipy_grams, few, basis, frames, dense))
        theirs[dense], found = seconds / PEER_RUNS, [*found, *grams]
    gap = float(
        np.max([np.abs(a - b).max() / np.abs(b).max() for a, b in zip(2 * expected, found, strict=True)])
    )
    if not gap <= MOST_GAP:
        raise SystemExit(f"The normal equations of {name} differ from SciPy's by {gap:.1e}.")
    return {
        "system": name,
        "functions": basis.size * len(couplings),
        "lddisc, ms a run": 1e3 * ours,
        "SciPy, ms a run": 1e3 * theirs[False],
        "ratio": theirs[False] / ours,
        "target": at_least(theirs[False] / ours, 10),
        "ratio, made dense": theirs[True] / ours,
        "relative gap": gap,
    }


def run(systems: Sequence[str]) -> None:
    note = (
        f"From states and derivatives in memory to B'B and B'y; {RUNS} runs for lddisc, which also keeps "
        f"folds and histograms, and {PEER_RUNS} for SciPy. SciPy takes BSpline.design_matrix once for each "
        "pair, then the sparse product, in the better of two sizes of chunk. Made dense, the same matrix "
        "is multiplied by BLAS."
    )
    if rows := [compare(name) for name in systems if name in SYSTEMS]:
        table("Normal equations, against SciPy", note, rows)
