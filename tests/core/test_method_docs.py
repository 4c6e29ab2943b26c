import re
from pathlib import Path

import pytest

from pwagp.methods import REGISTRY

DOCS = Path(__file__).parents[2] / "docs"


@pytest.mark.parametrize(
    ("page", "printed"),
    [("methods.md", r"^1 \w+.* CRPS 0\.0"), ("theory.md", r"(?s)^0\.473.*0\.01 84 3\.43")],
)
def test_the_examples_of_a_page_run_as_shown(page, printed, capsys):
    for example in re.findall(r"```python\n(.*?)```", (DOCS / page).read_text("utf-8"), re.DOTALL):
        exec(example, {})
    assert re.search(printed, capsys.readouterr().out)


def test_every_method_and_option_is_documented():
    page = (DOCS / "methods.md").read_text("utf-8")
    options = {o for name, method in REGISTRY.items() if name != "auto" for o in method.OPTIONS}
    assert [name for name in [*REGISTRY, *options] if f"`{name}`" not in page] == []
