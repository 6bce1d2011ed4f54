# Vicsek's flock in continuous time: each bird turns to the mean velocity of those within 1, itself included.
dynamics:
  order: 2
  d: 2
  N: 30
  box: 5
  force: 4 * (0.5 - speed) * heading
  diffusion: {along: 0.005, across: 0.03}
  initial: {x: {uniform: [0, 5]}, v: {ball: 0.5}}
terms:
  copy: {over: {mean: r < 1, itself: true}, of: r, along: v_j - v_i, kernel: 1.5}
observations: {M: 8, L: 401, T: 20, velocities: false}
evaluation: {M: 8}
