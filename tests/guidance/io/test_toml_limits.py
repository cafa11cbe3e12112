import tomllib

import pytest

from dynamics import InputError
from guidance import load_scenario
from guidance.io.scenario.limits import check_toml_size

DEEP = 30_000
KEY = ".".join("a" * DEEP)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"{KEY} = 1", "line 2 nests a key"),
        (f"[{KEY}]", "line 2 nests a key"),
        (f"[[{KEY}]]", "line 2 nests a key"),
        (f"x = {{{KEY} = 1}}", "line 2 nests a key"),
        (" . ".join(['"#"', "'='", '""', "1"] * DEEP) + " = 1", "line 2 nests a key"),
        (f'x = """\n\\"""\n""""\n{KEY} = 1', "line 5 nests a key"),
        (f"x = '''#\\''' # \"\"\"\n{KEY} = 1", "line 3 nests a key"),
        ("x = " + "{a = " * DEEP, "line 2 nests arrays or inline tables"),
        ("x = " + '["]", ' * DEEP, "line 2 nests arrays or inline tables"),
        ("".join(f"[k{k}{'.a' * 14}]\n" for k in range(40_000)), "limit of 500,000 keys"),
    ],
    ids=lambda each: each[:14],
)
def test_what_would_take_gigabytes_never_reaches_the_parser(text, message, save, monkeypatch):
    monkeypatch.delattr(tomllib, "loads")
    with pytest.raises(InputError, match=message):
        load_scenario(save("deep.toml", f"format = 1\n{text}"))


def test_text_comments_and_long_lists_are_not_depth():
    marks = "a." * 40 + "[{" * 40
    text = f"# {marks}\na = '{marks}'\nb = \"\\\"{marks}\"\nc = '''\n{marks}'''\n"
    text += f"rtn = {[[0.5] * 6] * 10_000}\n"
    assert len(tomllib.loads(text)) == 4
    check_toml_size(text, "scenario", None)
