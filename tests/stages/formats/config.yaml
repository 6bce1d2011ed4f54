# The folders beside this file are run directories of each format version. Never make an old one again.
# For a new version N, from this folder:
#   lddisc evaluate config.yaml --run-dir vN && lddisc emergent config.yaml --run-dir vN
#   rm -r vN/trial-0/sums vN/trial-0/.lock
seed: 3
dynamics:
  order: 2
  d: 2
  N: {prey: 3, predator: 2}
  mass: {prey: 1, predator: 2}
  initial:
    x: {uniform: [-1, 1]}
    v: {uniform: [-1, 1]}
kernels:
  alignment:
    prey: {prey: 1, predator: 2 / (1 + r)}
    predator: {prey: 3, predator: 0.5}
observations: {M: 12, L: 10, T: 0.5}
basis: {family: bspline, degree: 2, n: 4}
evaluation: {T_f: 2}
emergent: flocking
