# Four agents in second order that pull on each other with the kernel 2, under a drag of 1. Their random force
# has a deviation of 0.5 and a memory of 20 frames. memory-v2 is from `lddisc evaluate` of format 2.
data: {path: memory.npz}
