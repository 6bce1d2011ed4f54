"""Learning under random forces."""
