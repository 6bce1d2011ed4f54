"""Strengths of individuals and of pairs on one shared kernel, and who leads."""
