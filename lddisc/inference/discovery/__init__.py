"""What a config may leave out, found from the data."""
