"""Writes the manual's generated pages and pictures."""

from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
