"""The engine: fits any set of terms to one sample of rows, and compares the fits on held-out folds."""
