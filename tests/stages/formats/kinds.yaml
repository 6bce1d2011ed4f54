# Six Brownian agents with D = 0.1. The even ones are pulled with the kernel 0.5, and the odd ones with 3.
# kinds-v2 is from `lddisc learn` of format 2.
data: {path: kinds.npz}
