"""Writes what a run gives: results, burns, ephemerides, campaigns and timings."""
