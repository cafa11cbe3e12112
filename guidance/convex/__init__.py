"""The one problem builder and its solver back ends. The public names are in `guidance`."""
