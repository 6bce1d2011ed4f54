"""Fits to whole simulated trajectories."""
