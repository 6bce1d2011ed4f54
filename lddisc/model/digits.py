"""Estimates written with no more digits than are known."""


def roundest(value: float, tolerance: float) -> float:
    """The number with the fewest digits within a relative tolerance."""
    rounded = (float(f"{value:.{digits}g}") for digits in range(1, 18))
    return next(near for near in rounded if abs(near - value) <= tolerance * abs(value))
