"""The plots. Each takes and returns Matplotlib axes."""
