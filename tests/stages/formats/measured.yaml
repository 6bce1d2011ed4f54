# measured-v1 was written from this by the release of format 1, in the same way as v1.
dynamics: {order: 2, force: unknown, normalize: false}
data: {path: measured.npz}
kernels: {energy: unknown}
basis: {family: bspline, degree: 1, n: 2}
parametric: {method: joint}
