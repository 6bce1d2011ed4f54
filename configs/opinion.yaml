# Opinions that move towards nearby ones, and end in clusters.
dynamics:
  order: 1
  d: 2
  N: 20
  initial:
    x: {uniform: [0, 5]}
kernels:
  energy: where(r < 1 / sqrt(2), 1, where(r < 1, 0.1, 0))
observations: {M: 250, L: 500, T: 10}
basis:                              # the paper's; `basis: auto` finds the two jumps
  energy: {family: piecewise, degree: 0, n: 99}
evaluation: {T_f: 50, M_rho: 2000}
emergent: {pattern: clustering, parameters: {delta: 0.01}}  # opinions closer than delta share a cluster
