"""A wheel and a git URL, each installed outside the checkout. `make test-install` runs these."""

import subprocess
import sys

import pytest

from tests.support import ROOT

pytestmark = pytest.mark.install


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_an_installed_copy_reproduces_the_paper(source, tmp_path):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, check=True, stdout=subprocess.PIPE).stdout

    package = f"git+{ROOT.as_uri()}"
    if source == "wheel":
        run(sys.executable, "-m", "build", "--outdir", "dist", ROOT)
        (package,) = (tmp_path / "dist").glob("*.whl")
    run(sys.executable, "-m", "venv", "env")
    run(tmp_path / "env/bin/pip", "install", "--quiet", package)
    assert b"Where M=8 breaks" in run(tmp_path / "env/bin/sweep", "paper")
    assert {path.name for path in (tmp_path / "paper").glob("*.png")} == {"fixed.png", "open.png"}
