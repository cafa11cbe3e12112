"""The errors that a flight meets. The truth draws them; filters and planners know their sizes."""
