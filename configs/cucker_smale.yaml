# Birds that match their velocities, and end as one flock.
dynamics:
  order: 2
  d: 2
  N: 20
  parameters: {H: 1, beta: 0.25}
  initial:
    x: {uniform: [-5, 5]}
    v: {uniform: [-5, 5]}
kernels:
  alignment: H / (1 + r^2)^beta     # the truth: it makes the data, and the learner never sees it
observations: {M: 500, L: 500, T: 5}  # M runs, each seen at L times up to T
basis:                              # the paper's; `basis: auto` is far more accurate
  alignment: {family: piecewise, degree: 1, n: 100}
evaluation: {T_f: 50, M_rho: 2000}
emergent: flocking
