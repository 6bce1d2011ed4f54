# Four agents that pull on each other with the kernel 1, under a drag of 0.5 and white random forces of D = 0.1.
# white-v2 was written from this by the release of format 2, in the same way as v2.
dynamics: {order: 2, force: unknown}
data: {path: white.npz}
kernels: {energy: unknown}
