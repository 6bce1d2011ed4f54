"""Learn the law by which agents act on each other from their trajectories."""
