"""Kernel errors, trajectory errors and emergent patterns."""
