"""What a system is: expressions, formulas, splines, terms and trajectories."""
