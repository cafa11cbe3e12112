"""Exports a solver as C, and times it on an emulated flight processor."""
