# One predator among nine prey: two types, with a kernel for each ordered pair.
dynamics:
  order: 1
  d: 2
  N: {prey: 9, predator: 1}
  initial:
    x:
      prey: {shell: [0.45, 1.35]}
      predator: {ball: 0.1}
kernels:
  energy:                           # on the outer type, by the inner one
    prey: {prey: 1 - r^-2, predator: -2 * r^-2}
    predator: {prey: 3.5 * r^-3}
observations: {M: 250, L: 500, T: 2, derivatives: true}
basis: auto
evaluation: {T_f: 10, M_rho: 2000}
