"""Write the real outputs into the manual's pages, and copy the figures that they draw.

    python -m tests.manual.refresh [PAGE ...]

Without pages it takes them all, and redraws the examples' figures and the model's pictures too.
"""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from tests.manual.pages import BATCH_PAGE, PAGES, blocks_of, figures_of, name_of, run_page
from tests.support import ROOT

FIGURES = ROOT / "docs/figures"


def refresh_page(page, folder):
    text = page.read_text()
    for block, printed in reversed(run_page(page, folder)):
        start, end = block.span
        lines = "".join(line.rstrip() + "\n" for line in printed.splitlines())
        text = text[:start] + lines + text[end:]
    page.write_text(text)
    for name in figures_of(page):
        for drawn in folder.rglob(name):
            shutil.copy(drawn, FIGURES)


def refresh_scripts(folder):
    subprocess.run([sys.executable, FIGURES / "draw.py"], check=True)
    for script in (ROOT / "examples").glob("*.py"):
        subprocess.run([sys.executable, script, folder], check=True)
        shutil.copy(folder / f"{script.stem}.png", FIGURES)


if __name__ == "__main__":
    chosen = [Path(name).resolve() for name in sys.argv[1:]]
    for page in chosen or PAGES:
        if page != BATCH_PAGE and any(block.runs for block in blocks_of(page)):
            print(name_of(page), flush=True)
            with tempfile.TemporaryDirectory() as scratch:
                refresh_page(page, Path(scratch))
    if not chosen:
        with tempfile.TemporaryDirectory() as scratch:
            refresh_scripts(Path(scratch))
