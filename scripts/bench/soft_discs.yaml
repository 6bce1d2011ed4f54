# Discs that repel within the cutoff, where the kernel and its slope fall to 0.
dynamics:
  order: 1
  d: 2
  N: 2000
  parameters: {side: sqrt(1000)}
  box: side
  cutoff: 1
  normalize: false
  initial:
    x: {uniform: [0, side]}
kernels:
  energy: -(1 - r^2)^2
observations: {M: 1, L: 20, T: 0.5, derivatives: true}
basis:
  energy: {family: bspline, degree: 3, n: 20}
