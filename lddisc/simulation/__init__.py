"""Integrators, neighbours and initial conditions."""
