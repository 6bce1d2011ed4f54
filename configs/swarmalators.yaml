# Oscillators that swarm and synchronise. xi is the phase, and both kernels depend on r and s.
dynamics:
  order: 1
  d: 2
  N: 20
  parameters: {J: 0.1, K: 1}
  features:                         # each kernel's s: the phase difference, in [-pi, pi)
    energy: wrap(xi_j - xi_i)
    xi: wrap(xi_j - xi_i)
  initial:
    x: {uniform: [-1, 1]}
    xi: {uniform: [-pi, pi]}
kernels:
  energy: (1 + J * cos(s)) / r - 1 / r^2
  xi: K * sin(s) / r
observations: {M: 1000, L: 500, T: 4, derivatives: true}
basis:
  energy: {family: piecewise, degree: 1, n: [30, 30]}
  xi: {family: piecewise, degree: 1, n: [30, 30]}
evaluation: {T_f: 20, M_rho: 2000}
emergent: synchronisation
