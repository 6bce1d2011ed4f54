"""Knots, degree and penalty, from given equations."""
