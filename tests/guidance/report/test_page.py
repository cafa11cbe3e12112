import base64
import json
import subprocess
import sys
from dataclasses import replace
from html.parser import HTMLParser
from importlib.metadata import version
from types import SimpleNamespace
from xml.etree import ElementTree

import matplotlib
import pytest
from typer.testing import CliRunner

from dynamics import Environment, InputError, Orbit, RoeStates, Spacecraft, helix
from guidance import Reconfiguration, plan, simulate, verify
from guidance.cli import app
from guidance.report import write_report


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.source, self.tags, self.texts = path.read_text(encoding="utf-8"), [], []
        self.feed(self.source)

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        if data.strip():
            self.texts.append((self.tags[-1][0], data))

    def within(self, tag):
        return [text for where, text in self.texts if where == tag]

    def pictures(self):
        sources = [attrs["src"] for tag, attrs in self.tags if tag == "img"]
        assert all(source.startswith("data:image/svg+xml;base64,") for source in sources)
        return [ElementTree.fromstring(base64.b64decode(s.partition(",")[2])) for s in sources]


def written(result, folder, **options):
    write_report(result, folder / "page.html", **options)
    return Page(folder / "page.html")


@pytest.fixture(scope="module")
def page(busy, tmp_path_factory):
    # With this setting of a user's in force, drawing any text would need LaTeX.
    with matplotlib.rc_context({"text.usetex": True}):
        page = written(busy, tmp_path_factory.mktemp("page"), title="</title><script>")
        assert matplotlib.rcParams["text.usetex"]
    return page


@pytest.mark.slow
def test_the_verdict_and_totals_come_before_the_plots(page, busy):
    assert page.within("strong") == ["ok"]
    assert page.within("b")[0] == f"{busy.delta_v_m_s:.4f} m/s"
    assert page.source.index("<strong>") < page.source.index("<b>") < page.source.index("<img")
    sections = ["Trajectories", "Thrust", "Distances", "Assignment", "Convergence", "Problem"]
    assert page.within("h2") == ["Explore in 3-D", *sections]
    assert {"After a failure", "Obstacle clearance", "Farthest"} < set(page.within("dt"))


def test_the_page_refers_to_nothing_outside_itself(page):
    assert not {tag for tag, _ in page.tags} & {"link", "a", "iframe", "object"}
    assert not any("src" in attrs for tag, attrs in page.tags if tag == "script")
    # test_browser.py watches what the scripts do.
    markup = page.source.partition("<script>")[0]
    assert "</main>" in markup
    assert "url(" not in markup
    assert "@import" not in markup
    nodes = [node for picture in page.pictures() for node in picture.iter()]
    links = [value for node in nodes for key, value in node.items() if key.endswith("href")]
    assert links
    assert all(link.startswith(("#", "data:")) for link in links)


def test_names_show_as_typed_in_text_and_in_pictures(page):
    names = {'<script>"&', "_a $\\frac$ \\$", "衛星\\x07"}
    assert names < set(page.within("td"))
    assert page.within("h1") == page.within("title") == ["</title><script>"]
    drawn = {text.strip() for picture in page.pictures() for text in picture.itertext()}
    assert names | {"<i>$rock$"} < drawn


def test_the_page_says_how_the_flight_was_made(page, busy):
    listed = [data for tag, data in page.texts if tag in ("dt", "dd")]
    made = [listed[listed.index(label) + 1] for label in ("model", "solver", "epoch", "version")]
    assert made == ["j2", busy.solver, "2024-03-20T12:00:00Z", version("formation-guidance")]


def test_without_plotly_the_page_has_its_pictures_and_the_remedy(
    chief, craft, tmp_path, monkeypatch
):
    monkeypatch.setitem(sys.modules, "plotly.offline", None)
    problem = Reconfiguration(chief, craft, initial=[[0, 99, 0, 0, 0, 0]], duration_s=60)
    page = written(verify(plan(problem, "coast")), tmp_path)
    assert page.pictures()
    assert not page.within("script")
    assert any('pip install ".[plot]"' in text for text in page.within("dd"))


def test_a_flight_that_ends_early_says_how_far_it_got(tmp_path):
    shape = helix(count=1, radial_m=300, cross_track_m=200)
    problem = Reconfiguration(
        Orbit(a_m=6_538_136, e=0, i_deg=51), Spacecraft(4, drag_area_m2=0.1), initial=shape,
        target=shape, duration_s=86_400, environment=Environment(atmosphere="harris-priester"),
    )  # fmt: skip
    flight = verify(plan(problem, "coast"))
    page = written(flight, tmp_path)
    assert page.within("strong") == ["re-entry"]
    assert page.within("b")[0] == f"{flight.track.times_s[-1]:,.0f} s"
    assert "Thrust" not in page.within("h2")


@pytest.mark.slow
def test_one_controlled_deputy_about_a_virtual_chief_gets_its_roe(chief, craft, tmp_path):
    start, slot = (RoeStates([0, 0, 0, 200, 0, iy], elements="mean") for iy in (180, 200))
    problem = Reconfiguration(
        chief, replace(craft, axes="TN", thrusters="per-axis"), initial=start, target=slot,
        duration_s=600, virtual_chief=True,
    )  # fmt: skip
    push = SimpleNamespace(command=lambda time_s, measured: [[0, 1e-4, 1e-3]])
    page = written(simulate(problem, push), tmp_path)
    assert "Relative orbital elements" in page.within("h2")
    assert "Convergence" not in page.within("h2")
    captions = set(page.within("figcaption"))
    assert "Along-track thrust" in captions
    assert not captions & {"Radial thrust", "Closest approach of any pair"}


def test_only_results_are_written(busy, tmp_path):
    with pytest.raises(InputError, match="not a Plan; verify"):
        write_report(plan(busy.problem, "coast"), tmp_path / "page.html")
    with pytest.raises(InputError, match="folder that exists"):
        write_report(busy, tmp_path / "absent" / "page.html")
    assert not list(tmp_path.iterdir())


def test_an_infeasible_run_writes_its_verdict_beside_clean_json(tmp_path):
    arguments = ["run", "unreachable", "--json", "-", "--report", str(tmp_path / "page.html")]
    done = CliRunner().invoke(app, arguments)
    page = Page(tmp_path / "page.html")
    assert done.exit_code == 1
    assert (page.within("h1"), page.within("strong")) == (["unreachable"], ["infeasible"])
    assert page.within("span") == [json.loads(done.stdout)["message"]]
    assert page.within("h2") == ["Problem"]


@pytest.mark.slow
@pytest.mark.parametrize("command", ["timing --repeats 1", "dispersion"])
def test_studies_of_an_infeasible_scenario_write_their_page(command, tmp_path):
    options = ["--solver", "clarabel", "--report", str(tmp_path / "p.html")]
    done = CliRunner().invoke(app, [*command.split(), "unreachable", *options])
    assert done.exit_code == 1
    assert done.stdout.split(":")[0].split()[-1] == Page(tmp_path / "p.html").within("strong")[0]


@pytest.mark.parametrize("command", ["run", "timing", "dispersion"])
def test_a_report_that_cannot_be_made_is_refused_before_any_work(command, tmp_path, monkeypatch):
    def refusal(path):
        # The scenario does not exist, so it cannot have been read yet.
        done = CliRunner().invoke(app, [command, "no-such-scenario", "--report", str(path)])
        assert done.exit_code == 2
        return done.stderr

    assert "folder that exists" in refusal(tmp_path / "absent" / "page.html")
    assert "give a file name" in refusal("-")
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    assert 'pip install ".[plot]"' in refusal(tmp_path / "page.html")


@pytest.mark.slow
def test_matplotlib_loads_late_and_pyplot_never():
    script = """if True:
        import sys, guidance.cli
        from guidance.report.pages import page
        from guidance.report import style
        assert "matplotlib" not in sys.modules
        page.figure("", lambda _, ax: style.prepare(ax, "x", "y"), None)
        assert "matplotlib" in sys.modules and "matplotlib.pyplot" not in sys.modules
    """
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == 0
