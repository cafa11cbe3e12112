"""The page in Chromium, used with a mouse and keys. Skipped if Chromium is not installed."""

import io
import json
import os
import shutil

import numpy as np
import pytest
from matplotlib.colors import to_rgb
from matplotlib.image import imread
from selenium import webdriver
from selenium.webdriver import ActionChains, Keys
from selenium.webdriver.common.actions.wheel_input import ScrollOrigin
from selenium.webdriver.support.ui import Select, WebDriverWait

from dynamics import DeepSpace, RtnStates, Spacecraft
from guidance import Obstacle, Plan, Reconfiguration, verify
from guidance.report import style, write_report

NAMES = ['</script><!--<script>document.title="x"', '<a href="a.html">b</a><br>&lt; %{x} $y$']
FLAGS = (
    "--headless --window-size=900,900 --use-angle=swiftshader --enable-unsafe-swiftshader "
    "--no-first-run --disable-background-networking --disable-component-update --disable-sync"
)
PATIENCE_S = 120


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    """Deputy 1 passes 30 m from deputy 0 at 43 s, and starts to thrust along N at 60 s."""
    program, driver = shutil.which("chromium"), shutil.which("chromedriver")
    if not (program and driver):
        pytest.skip("chromium and chromedriver are not on the PATH")
    problem = Reconfiguration(
        DeepSpace(), Spacecraft(10, isp_s=70), duration_s=100, steps=10, keep_out_m=20,
        initial=RtnStates([[0, 100, 0, 0, 0, 0], [30, 14, 0, 0, 2, 0]], names=NAMES),
        obstacles=[Obstacle([-60, 40, 0], 10, name="<b>rock</b>")], passive_safety_s=50,
    )  # fmt: skip
    thrust = np.zeros((2, 10, 3))
    thrust[1, 6:, 2] = 0.1
    given = Plan(problem=problem, method="m", status="ok", slots=(None, None), thrust_rtn_n=thrust)
    path = tmp_path_factory.mktemp("browser") / "page.html"
    write_report(verify(given), path, title="</title>")
    options = webdriver.ChromeOptions()
    options.binary_location = program
    is_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * is_root:
        options.add_argument(flag)
    options.set_capability("goog:loggingPrefs", {"browser": "SEVERE", "performance": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_script_timeout(PATIENCE_S)
        browser.get(path.as_uri())
        browser.execute_script("document.getElementById('viewer').scrollIntoView()")
        yield browser


def part(browser, name):
    return browser.find_element("id", f"viewer-{name}")


def of_plot(browser, member):
    """Waits for the redraw that the last action asked for."""
    read = f"arguments[0](document.getElementById('viewer-plot').{member})"
    return browser.execute_async_script(f"requestAnimationFrame(() => {read})")


def points(browser, name):
    traces = of_plot(browser, f"data.filter((each) => each.name === '{name}')")
    rows = [row for each in traces for row in zip(each["z"], each["x"], each["y"], strict=True)]
    return np.array([row for row in rows if row[0] is not None])


@pytest.mark.slow
def test_the_picture_holds_the_deputies(browser):
    assert not part(browser, "note").is_displayed()
    image = imread(io.BytesIO(part(browser, "plot").screenshot_as_png))[..., :3]
    for colour in style.COLOURS[:2]:
        assert (np.abs(image - to_rgb(colour)).max(axis=2) < 0.02).sum() > 30


def test_the_slider_moves_the_deputies_and_their_arrows(browser):
    part(browser, "time").send_keys(Keys.HOME)
    np.testing.assert_allclose(points(browser, "deputies"), [[0, 100, 0], [30, 14, 0]])
    assert not len(points(browser, "thrust"))
    part(browser, "time").send_keys(Keys.END)
    tail, tip = points(browser, "thrust")[:2]
    # Half of 0.01 m/s2 times (40 s)^2; the burn takes 0.06% of the mass.
    np.testing.assert_allclose(tail, [30, 214, 8], atol=0.01)
    assert np.sign((tip - tail).round(6)).tolist() == [0, 0, 1]
    assert part(browser, "clock").text == "100 s, 2024-03-20 12:01:40 UTC"


@pytest.mark.slow
def test_a_turn_and_a_zoom_outlast_a_change_of_time(browser):
    def eye():
        part(browser, "time").send_keys(Keys.END, Keys.HOME)
        return np.array([of_plot(browser, "layout.scene.camera.eye")[axis] for axis in "xyz"])

    plot, start = part(browser, "plot"), eye()

    # On a busy machine, Plotly may draw no frame during one drag.
    def has_turned(_):
        drag = ActionChains(browser, duration=20).click_and_hold(plot)
        drag.move_by_offset(40, 0).move_by_offset(40, 0).release().pause(0.2).perform()
        return abs(np.arctan2(*eye()[:2]) - np.arctan2(*start[:2])) > 0.1

    WebDriverWait(browser, PATIENCE_S).until(has_turned)
    turned = eye()

    # Plotly scales a notch by the time since its last frame, so one alone may do little.
    def is_closer(_):
        wheel = ActionChains(browser).scroll_from_origin(ScrollOrigin.from_element(plot), 0, -200)
        wheel.pause(0.2).perform()
        return np.linalg.norm(eye()) < 0.95 * np.linalg.norm(turned)

    WebDriverWait(browser, PATIENCE_S).until(is_closer)
    part(browser, "reset").click()
    np.testing.assert_allclose(eye(), start)


def test_play_runs_to_the_end_and_stops(browser):
    part(browser, "time").send_keys(Keys.END, *[Keys.LEFT] * 3)
    part(browser, "play").click()
    WebDriverWait(browser, PATIENCE_S).until(lambda _: part(browser, "play").text == "Play")
    assert part(browser, "clock").text.startswith("100 s")


def test_the_closest_approach_is_seen_from_one_of_the_pair_inside_its_keep_out(browser):
    part(browser, "closest").click()
    np.testing.assert_allclose(points(browser, "deputies"), [[0, 0, 0], [30, 0, 0]], atol=1e-4)
    assert np.linalg.norm(points(browser, "limits"), axis=1).min() == pytest.approx(20)


def test_the_worst_failure_is_seen_from_the_body_that_it_nears(browser):
    part(browser, "reset").click()
    part(browser, "failure").click()
    assert np.linalg.norm(points(browser, "drifts"), axis=1).min() == pytest.approx(30)
    assert np.linalg.norm(points(browser, "adrift"), axis=1).min() == pytest.approx(30)


@pytest.mark.parametrize(
    ("axes", "edges"),
    [
        ([[1, 0, 0]], 1),
        ([[1, 0, 0], [0, 2, 0], [-1, 1, 0]], 6),
        ([[1, 0, 0], [0, 2, 0], [0, 0, 3], [0, 0, -1]], 12),
        ([[1, 0, 0], [0, 2, 0], [-1, 1, 0], [2, 1, 0], [0, 0, 3]], 24),
        ([[1, 0, 0], [0, 2, 0], [0, 0, 3], [1, -1, 1]], 24),
    ],
)
def test_a_box_is_drawn_by_the_edges_of_its_hull(browser, axes, edges):
    wires = np.array(browser.execute_script("return zonotopeWires([0, 0, 0], arguments[0])", axes))
    assert len(wires) == edges
    # The set reaches sum(|d . axis|) in any direction d.
    directions = np.random.default_rng(0).normal(size=(3, 200))
    reaches = (wires.reshape(-1, 3) @ directions).max(axis=0)
    np.testing.assert_allclose(reaches, np.abs(axes @ directions).sum(axis=0))


@pytest.mark.slow
def test_names_stay_text_in_the_menu_and_in_plotlys_labels(browser):
    assert browser.title == "</title>"
    part(browser, "reset").click()
    menu = Select(part(browser, "origin"))
    assert [option.text for option in menu.options[1:]] == NAMES
    assert "&#60;b&#62;rock&#60;/b&#62;" in of_plot(browser, "data.flatMap((each) => each.text)")
    # Zoomed in and seen from itself, a deputy is at the box's centre, a little above the plot's.
    menu.select_by_index(2)
    part(browser, "zoom").send_keys(Keys.END)
    plot, heights = part(browser, "plot"), iter(range(-40, 0, 4))

    def label(_):
        ActionChains(browser, duration=0).move_to_element_with_offset(
            plot, 0, next(heights)
        ).perform()
        return of_plot(browser, "querySelector('.hovertext')?.textContent")

    assert WebDriverWait(browser, PATIENCE_S, 0.05).until(label) == NAMES[1]
    assert not browser.find_elements("css selector", "a")


def test_nothing_was_requested_and_nothing_went_wrong(browser):
    events = [json.loads(each["message"])["message"] for each in browser.get_log("performance")]
    asked = [e["params"] for e in events if e["method"] == "Network.requestWillBeSent"]
    urls = {each["request"]["url"] for each in asked if each["documentURL"] == browser.current_url}
    assert {url for url in urls if not url.startswith("data:")} == {browser.current_url}
    # A request that the page's policy blocked would be an error here.
    assert browser.get_log("browser") == []
