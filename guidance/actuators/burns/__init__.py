"""Limits on the size and the number of burns, and the search that meets them."""
