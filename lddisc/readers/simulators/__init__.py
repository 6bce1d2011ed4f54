"""The frames that particle simulators write."""
