"""Trajectories, systems, formulas, pair forces and the integrator."""
