# Fish under a Morse potential in three dimensions, stirring the fluid that they swim in.
dynamics:
  order: 2
  d: 3
  N: 20
  parameters:
    {alpha: 1e-4, beta: alpha / 3, gamma: 1e-4, G: 1e-4, lambda: 1, C_a: 1.4, l_a: 2.8, C_r: 2.8, l_r: 1.4,
     # A parameter may be a formula. u is the fluid's velocity: a sum over the neighbours j that move.
     away: (x_i - x_j) / r,
     stir: "3 * dot(away, v_j)^2 / norm(v_j) - norm(v_j)",
     u: "sum(where(norm(v_j) > 0, G * stir / r^2, 0) * away)"}
  force: -gamma * (v - u) + (alpha - beta * norm(v - lambda * u)^2) * (v - lambda * u)
  initial:
    x: {uniform: [0, 2.8 * 3^(1/3)]}
    v: {constant: 0}
kernels:
  energy: N / r * (C_a / l_a * exp(-r / l_a) - C_r / l_r * exp(-r / l_r))
observations: {M: 500, L: 500, T: 4}
basis:
  energy: {family: piecewise, degree: 1, n: 74}
evaluation: {T_f: 20, M_rho: 2000}
emergent: {pattern: milling_3d, parameters: {speed: sqrt(alpha / beta)}}  # the speed of a perfect flock
