# Soft discs that swim along a heading which is not seen, and so passes for a random force with a memory.
dynamics:
  order: 1
  d: 2
  N: 20
  box: 8
  cutoff: 2.5
  normalize: false
  parameters:
    swim: 1                         # the root mean square speed
    persistence: 2                  # one over the rotational diffusion
    thermal: 0.05
    active: swim^2 * persistence / 2
  diffusion: active + thermal
  memory: {time: persistence, share: active / (active + thermal)}
  initial: {x: {uniform: [0, 8]}}
kernels:
  energy: -4 * exp(-2 * r^2)
observations: {M: 4, L: 1001, T: 40, noise: 0.005}
evaluation: {M: 8}
