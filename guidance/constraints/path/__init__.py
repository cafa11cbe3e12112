"""The machinery of limits on a deputy's own state."""
