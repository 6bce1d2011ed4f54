"""The walls that tracks show."""
