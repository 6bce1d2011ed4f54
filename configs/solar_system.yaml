# The Sun and the inner planets, each a type of its own. Units: 1e6 km, days and 1e24 kg.
dynamics:
  order: 2
  d: 2
  N: {sun: 1, mercury: 1, venus: 1, earth: 1, mars: 1}
  parameters:
    G: 8.64^2 * 6.67408e-6
    M_sun: 1.9885e6
    # A parameter may differ by type: m is then the agent's own, and m_j its neighbour's.
    m: {sun: M_sun, mercury: 0.33, venus: 4.87, earth: 5.97, mars: 0.642}
    perihelion: {mercury: 46, venus: 107.5, earth: 147.1, mars: 206.6}
    aphelion: {mercury: 69.9, venus: 108.9, earth: 152.1, mars: 249.2}
    a: (aphelion + perihelion) / 2
    b: sqrt(aphelion * perihelion)
  initial:
    draw:
      E: {uniform: [0, 2 * pi]}     # the eccentric anomaly: where on its ellipse a planet starts
    x:
      sun: 0
      mercury: &ellipse {formula: "[a * (cos(E) - 1) + perihelion, b * sin(E)]"}
      venus: *ellipse
      earth: *ellipse
      mars: *ellipse
    v:
      sun: 0
      mercury: &vis_viva {formula: "sqrt(G * M_sun / a) / norm(x) * [-a * sin(E), b * cos(E)]"}
      venus: *vis_viva
      earth: *vis_viva
      mars: *vis_viva
kernels:
  energy: G * m_j / r^3
observations: {M: 500, L: 500, T: 182.6, derivatives: true}
basis:
  energy: {family: piecewise, degree: 1, n: 100}
parametric: {kernel: energy, method: three_step, constant: G}  # each strength over G is a mass
evaluation: {T_f: 913, M_rho: 2000}
emergent: {pattern: orbital_energy, parameters: {G: G, mass: m}}
