"""Transfers by impulses. docs/impulsive.md describes them; the public names are in `guidance`."""
