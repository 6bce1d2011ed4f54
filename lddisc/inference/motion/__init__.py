"""Tracks to states, rates and noise."""
