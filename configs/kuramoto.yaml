# Oscillators, each with a rate of its own, that pull on each other's phase by one shared law.
dynamics:
  order: 1
  d: 1                              # x is the phase
  N: {a: 1, b: 1, c: 1, d: 1, e: 1, f: 1}     # a type for each agent
  parameters:
    lead: wrap(x_j - x_i)
    gap: abs(lead)
  initial: {x: {uniform: [-pi, pi]}}
terms:
  rate:
    over: self
    along: 1
    kernel: {a: 0.4, b: 0.7, c: 0.9, d: 1.1, e: 1.3, f: 1.9}
  coupling:                         # odd by its form: a constant pull would pass for a higher rate
    of: [gap]
    along: sign(lead)
    shared: true
    kernel: 0.15 * sin(gap)
observations: {M: 50, L: 201, T: 10}
evaluation: {T_f: 40}
