# A flock that reacts late: each bird heeds where the others were, and how they flew, 0.4 ago.
dynamics:
  order: 2
  d: 2
  N: 12
  force: (1 - norm(v)^2) * v
  diffusion: 0.05
  initial: {x: {ball: 2}, v: {ball: 1}}
terms:
  gather: {of: r, along: x_j - x_i, kernel: 0.5 - 2 * exp(-r), delay: 0.4}
  copy: {of: r, along: v_j - v_i, kernel: 2 * exp(-r / 2), delay: 0.4}
observations: {M: 8, L: 601, T: 30, velocities: false}
evaluation: {M: 8}
