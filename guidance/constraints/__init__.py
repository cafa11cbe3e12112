"""Limits on a flight, one to a file. The public names are in `guidance`."""
