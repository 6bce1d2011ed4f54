# Cars on a ring road. Each driver heeds only the car ahead, and jams never clear.
dynamics:
  order: 2
  d: 1
  N: 20
  box: 40
  parameters: {ahead: "(x_j - x_i)[0] > 0"}
  initial: {x: {uniform: [0, 40]}, v: {uniform: [0, 1]}}
terms:
  follow:                           # the speed that the gap allows
    over: {nearest: 1, where: ahead}
    of: [r]
    along: 1
    kernel: 2 * (1 - exp(-(r / 2)^2))
  drag: {over: self, along: v, kernel: -1}    # with no `of`, a kernel is a constant
observations: {M: 50, L: 201, T: 20, derivatives: true}
evaluation: {T_f: 80, M: 32}
