# A flock that keeps its order against random kicks, seen by its positions alone.
dynamics:
  order: 2
  d: 2
  N: 20
  force: (1 - norm(v)^2) * v
  diffusion: 0.1                    # D: each velocity gets sqrt(2 D) dW
  initial: {x: {ball: 3}, v: {ball: 1}}
kernels:
  energy: 0.5 - 3 * exp(-r)
  alignment: 3 / (1 + r^2)
observations: {M: 8, L: 601, T: 30, velocities: false}
evaluation: {M: 8}
