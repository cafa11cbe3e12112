"""Plain data that every layer shares. It depends on nothing else in `guidance`."""
