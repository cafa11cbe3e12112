"""A figure that is worked out only when someone asks for it."""

from collections.abc import Callable


class Deferred:
    """Holds a figure, or the work that gives it. That is done once, and before any pickling."""

    def __init__(self, figure: Callable[[], float | None] | float | None = None) -> None:
        self._figure = figure

    def __call__(self) -> float | None:
        figure = self._figure
        self._figure = value = figure() if callable(figure) else figure
        return value

    def __reduce__(self) -> tuple[type["Deferred"], tuple[float | None]]:
        return Deferred, (self(),)
