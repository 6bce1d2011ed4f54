# Soft Brownian discs in a periodic box, as a microscope's camera sees them.
dynamics:
  order: 1
  d: 2
  N: 40
  box: 8
  cutoff: 2.5
  normalize: false
  diffusion: 0.1                    # D: each position gets sqrt(2 D) dW
  initial: {x: {uniform: [0, 8]}}
kernels:
  energy: -3 * exp(-2 * r^2)
observations: {M: 4, L: 601, T: 24, blur: 0.5, noise: 0.01}    # the shutter is open for half of each frame
evaluation: {M: 8}
