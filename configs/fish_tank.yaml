# Fish in a round tank, which turn to what they see and copy their three nearest neighbours.
dynamics:
  order: 2
  d: 2
  N: 12
  arena: {circle: {centre: [0, 0], radius: 25}}
  diffusion: 0.18                   # D: each velocity gets sqrt(2 D) dW
  initial: {x: {ball: 20}, v: {ball: 2}}
terms:                              # each adds kernel(of) * along to the acceleration
  thrust: {over: self, of: [speed], along: heading, kernel: speed * (2 - speed)}
  wall: {over: self, of: [wall_distance], along: wall_normal, kernel: 5 * exp(-wall_distance)}
  steer: {of: [r, bearing], along: left, kernel: exp(-r / 5) * sin(bearing)}
  copy: {over: {nearest: 3}, of: [r], along: v_j - v_i, kernel: 1 / (1 + r^2)}
observations: {M: 48, L: 601, T: 30, velocities: false, noise: 0.002}   # as a tracker sees them
evaluation: {M: 8}
