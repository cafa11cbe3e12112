"""Conic programs, their assembly and their solvers. Nothing here knows of spacecraft."""
