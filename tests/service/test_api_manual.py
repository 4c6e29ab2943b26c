"""The commands in the service's manual pages work as they are printed."""

import re
import shutil
import subprocess
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[2] / "docs"


def blocks(page, language, server):
    text = (DOCS / page).read_text().replace("localhost:8000", server.url.removeprefix("http://"))
    return re.findall(rf"```{language}\n(.*?)```", text, re.S)


@pytest.mark.skipif(shutil.which("curl") is None, reason="curl is not installed")
@pytest.mark.parametrize("page", ["api.md", "storage.md", "../README.md"])
def test_every_curl_command_succeeds(server, tmp_path, page):
    strict = 'set -e; curl() { command curl --silent --noproxy "*" --fail-with-body "$@"; }\n'
    script = strict + "".join(block for block in blocks(page, "sh", server) if "curl " in block)
    run = subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert run.returncode == 0, run.stdout + run.stderr
    assert '"version"' in run.stdout


def test_the_inference_example_prints_the_demo_beam_size(server, capsys):
    (example,) = blocks("api.md", "python", server)
    exec(example, {})
    assert float(capsys.readouterr().out.strip("[]\n")) == pytest.approx(0.58, abs=0.05)
