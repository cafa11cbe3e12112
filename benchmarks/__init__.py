"""Published tables and speed comparisons. Run them with `python -m benchmarks NAME`."""
