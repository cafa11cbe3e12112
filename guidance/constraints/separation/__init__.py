"""The machinery of limits on the distance between two bodies."""
