"""Stripes over Matplotlib lines. This module imports Matplotlib, so it is imported late."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.artist import Artist, allow_rasterization
from matplotlib.collections import LineCollection
from matplotlib.lines import Line2D
from matplotlib.transforms import IdentityTransform

from guidance.report.plots.stripes import HIDDEN, Curve, stripes

_NEAR_PT, _DASH_PT = 0.6, 7.0


class Stripes(Artist):
    """Repaints the top line wherever it covers others.

    It works on the page, as it is drawn: what overlaps depends on the scales and the projection.
    """

    def __init__(self, lines: Sequence[Line2D]) -> None:
        super().__init__()
        self._lines = lines
        self.set(zorder=lines[0].zorder + 0.01, rasterized=lines[0].get_rasterized())
        self.set_in_layout(False)

    @allow_rasterization  # type: ignore[untyped-decorator]
    def draw(self, renderer: Any) -> None:
        lines = [line for line in self._lines if line.get_visible() and line.axes]
        on_page = (line.get_transform().transform(line.get_xydata()) for line in lines)
        curves = [Curve.of(np.array(xy)) for xy in on_page]
        point = renderer.points_to_pixels(1.0)
        pieces = [
            (curves[row].between(cuts[k], cuts[k + 1]), lines[shown[k]].get_color())
            for row, (cuts, shown) in enumerate(stripes(curves, _NEAR_PT * point, _DASH_PT * point))
            for k in np.flatnonzero((shown != row) & (shown != HIDDEN))
        ]
        if pieces:
            segments, colours = zip(*pieces, strict=True)
            paint = LineCollection(segments, colors=colours, linewidths=lines[0].get_linewidth())
            paint.set(transform=IdentityTransform(), figure=self.figure, capstyle="butt")
            paint.set(clip_box=lines[0].get_clip_box(), clip_on=lines[0].get_clip_on())
            paint.set_antialiased(lines[0].get_antialiased())
            paint.draw(renderer)
