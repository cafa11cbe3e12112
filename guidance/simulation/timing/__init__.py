"""Times a scenario on each solver. docs/onboard.md describes it."""
