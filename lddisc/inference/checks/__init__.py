"""What can be said about a fit with no truth at hand."""
