# Four Brownian agents, with D = 0.1, that pull on each other with the kernel 1.
dynamics: {order: 1}
data: {path: walk.npz}
kernels: {energy: unknown}
