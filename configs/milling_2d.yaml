# Self-propelled fish under a Morse potential, which end in a double mill.
dynamics:
  order: 2
  d: 2
  N: 20
  parameters: {alpha: 1.6, beta: 0.5, C_a: 2, l_a: 2, C_r: 1, l_r: 0.5}
  force: (alpha - beta * norm(v)^2) * v
  initial:
    x: {uniform: [0, 1]}
    v: {constant: 0}
kernels:
  # N cancels the model's 1/N, and 1/r makes x_j - x_i a unit vector.
  energy: N / r * (C_a / l_a * exp(-r / l_a) - C_r / l_r * exp(-r / l_r))
observations: {M: 500, L: 500, T: 4}
basis:
  energy: {family: piecewise, degree: 0, n: 122}
evaluation: {T_f: 20, M_rho: 2000}
emergent: milling_2d
