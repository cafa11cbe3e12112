"""The 3-D view of a flight: Plotly, the flight's data and our scripts, all inside the page."""

from collections.abc import Iterator
from importlib import resources

from dynamics.errors import InputError, import_extra
from guidance.io.writers.result_file import to_json
from guidance.report.pages import page
from guidance.report.viewer.data import viewer_data
from guidance.results import Flight


def viewer_parts(flight: Flight, key: str) -> Iterator[str]:
    """Yield the section and its scripts. Without Plotly, the page only says how to get them."""
    try:
        library = import_extra("plotly.offline", "plot", "report", None).get_plotlyjs()
    except InputError as error:
        yield page.facts([("3-D view", error.remedy)])
        return
    files = resources.files(__package__)
    controls = files.joinpath("viewer.html").read_text(encoding="utf-8")
    yield page.section("Explore in 3-D", key=key, after=controls, name="viewer")
    yield page.data("viewer-data", to_json(viewer_data(flight)))
    yield page.Script(library)
    for name in "viewer_painter.js", "viewer_regions.js", "viewer_scene.js", "viewer.js":
        yield page.Script(files.joinpath(name).read_text(encoding="utf-8"))
