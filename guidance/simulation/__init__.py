"""Flying plans and controllers through the truth. The public names are in `guidance`."""
