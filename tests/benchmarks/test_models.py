from benchmarks.models import NAMES, TRUTHS, errors_m, figure


def test_each_model_is_closer_than_the_one_before_on_an_eccentric_orbit():
    errors = dict(zip(NAMES, errors_m(0.1, 1000, 1, TRUTHS[0]), strict=True))
    assert errors["hcw"] > 10 * errors["yamanaka-ankersen"] > 1e3 * errors["roe"]
    assert errors["roe"] > errors["j2"]


def test_figures_keep_two_digits():
    assert [figure(x) for x in (1e-5, 0.0123, 4.0, 6_449_000)] == [
        "<0.001",
        "0.012",
        "4",
        "6,400,000",
    ]
