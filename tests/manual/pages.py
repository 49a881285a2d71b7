"""The manual's pages as blocks of code, and how to run one page as its reader would.

A page's blocks run in order, in a folder that has the repository's examples and profiles. Python
blocks share their names. A TOML block is saved under the name in its first line, and a text block
is the output of the block before it.
"""

import contextlib
import io
import json
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from pathlib import Path
from typing import NamedTuple

from tests.support import ROOT, free_port

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BATCH_PAGE = ROOT / "docs/how-to/batch-system.md"  # it needs a running Slurm

_FENCE = re.compile(r"^```(\S*)\n(.*?)^```$", re.MULTILINE | re.DOTALL)


class Block(NamedTuple):
    language: str
    text: str
    span: tuple[int, int]  # of the text, in its page

    @property
    def runs(self):
        """The README's set-up needs a fresh copy. `make test-user` runs its `make` commands."""
        is_set_up = self.text.startswith(("make ", "python -m venv"))
        return self.language in ("python", "sh", "toml") and not is_set_up


def name_of(page):
    return str(page.relative_to(ROOT))


def blocks_of(page):
    return [Block(m[1], m[2], m.span(2)) for m in _FENCE.finditer(page.read_text())]


def figures_of(page):
    return re.findall(r"figures/([\w-]+\.png)", page.read_text())


def _run_block(block, names, port):
    """Run one block here, and return its standard output."""
    if block.language == "toml":
        Path(block.text.splitlines()[0].removeprefix("# ")).write_text(block.text)
        return ""
    if block.language == "python":
        with contextlib.redirect_stdout(io.StringIO()) as printed:
            exec(compile(block.text, "<snippet>", "exec"), names)
        return printed.getvalue()
    with tempfile.TemporaryFile("w+") as printed:  # a service in the background would hold a pipe
        script = re.sub("^sbatch", "sbatch --wait", block.text.replace("8786", str(port)))
        subprocess.run(["bash", "-eo", "pipefail", "-c", script], stdout=printed, check=True)
        printed.seek(0)
        return printed.read()


def run_page(page, folder):
    """Run a page in a process of its own. Returns each text block with what was really printed."""
    for name in ("examples", "deploy"):
        shutil.copytree(ROOT / name, folder / name)
    environment = os.environ | {
        "PATH": f"{Path(sys.executable).parent}:{os.environ['PATH']}",
        "PYTHONPATH": str(ROOT),
        "HOME": str(folder),
        "MPLBACKEND": "agg",
        "DASK_JOBQUEUE__SLURM__INTERFACE": "lo",
    }
    command = [sys.executable, "-m", __name__, page]
    process = subprocess.Popen(command, cwd=folder, env=environment, start_new_session=True)
    try:
        assert process.wait(400) == 0, f"a snippet of {name_of(page)} failed"
    finally:  # with any service that the page has started
        with contextlib.suppress(ProcessLookupError):
            os.killpg(process.pid, signal.SIGTERM)
    printed = json.loads((folder / "printed.json").read_text())
    blocks = blocks_of(page)
    return [(block, printed[i - 1]) for i, block in enumerate(blocks) if block.language == "text"]


if __name__ == "__main__":
    shared, free = {}, free_port()
    each = [_run_block(b, shared, free) if b.runs else "" for b in blocks_of(Path(sys.argv[1]))]
    Path("printed.json").write_text(json.dumps(each))
