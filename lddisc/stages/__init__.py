"""simulate, learn, evaluate, emergent, report: run directory in, run directory out."""
