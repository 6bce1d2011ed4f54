"""What is done to tracks whatever their format: joining, clocks, lost points and checks."""
