"""The benchmark: lddisc beside its peers, and its costs as the work grows. Linux only."""
