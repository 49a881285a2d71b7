"""The manual's snippets run, and print what its pages show."""

import re
import subprocess
import sys
from decimal import Decimal

import pytest

import sweep
from tests.manual.pages import BATCH_PAGE, PAGES, blocks_of, figures_of, name_of, run_page
from tests.support import ROOT

NUMBER = re.compile(r"(\d+(?:\.\d+)?(?:e[-+]?\d+)?)")
DURATION = re.compile(r"\S+ (s|min)(?=$| of core time)", re.MULTILINE)  # as `plan` expects here
RULE = re.compile(r"---+")  # under a table's heading, and as wide as its rows


def agree(shown, printed):
    """Whether two outputs have the same words, and numbers within one unit of the last digit."""
    ours, theirs = (
        NUMBER.split(" ".join(RULE.sub("", DURATION.sub("", text)).split()))
        for text in (shown, printed)
    )
    if ours[::2] != theirs[::2]:
        return False
    for a, b in zip(map(Decimal, ours[1::2]), map(Decimal, theirs[1::2]), strict=True):
        is_whole = a.as_tuple().exponent == 0
        if abs(a - b) > (0 if is_whole else Decimal(1).scaleb(a.as_tuple().exponent)):
            return False
    return True


def test_outputs_agree_only_up_to_rounding_and_the_machines_speed():
    assert agree("M 8  3.37 nN  0.02 s", "M 8 3.38 nN 0.5 s")
    for wrong in ("M 8 3.39 nN", "M 9 3.37 nN", "M 8 3.37 pN", "M 8 3.37 nN 1", ""):
        assert not agree("M 8 3.37 nN", wrong)


def with_its_mark(page):
    mark = pytest.mark.slurm if page == BATCH_PAGE else pytest.mark.slow
    return pytest.param(page, marks=mark, id=name_of(page))


@pytest.mark.parametrize(
    "page", [with_its_mark(page) for page in PAGES if any(b.runs for b in blocks_of(page))]
)
def test_the_snippets_run_and_print_what_is_shown(page, tmp_path):
    for shown, printed in run_page(page, tmp_path):
        assert agree(shown.text, printed), f"{name_of(page)} should show:\n{printed}"
    for name in re.findall(r'savefig\("(.*?)"', page.read_text()):
        assert name in figures_of(page) and (tmp_path / name).stat().st_size


@pytest.mark.parametrize("page", PAGES, ids=name_of)
def test_every_block_is_a_snippet_or_the_output_of_one(page):
    blocks = blocks_of(page)
    assert 2 * len(blocks) == page.read_text().count("```")
    for before, block in zip([None, *blocks], blocks, strict=False):
        if block.language == "text":
            assert before and before.runs and block.text
        else:
            is_the_readmes = page == PAGES[0] and block.text.startswith(("make ", "python -m venv"))
            assert block.runs or is_the_readmes or block.language == "{eval-rst}"


def test_the_readmes_links_lead_to_files():
    """Sphinx checks those of the other pages."""
    links = re.findall(r'(?:\]\(|src=")(?!https:)([^)"#]+)', PAGES[0].read_text())
    assert links and not [link for link in links if not (ROOT / link).exists()]


def test_every_figure_is_shown():
    shown = {name for page in PAGES for name in figures_of(page)}
    assert shown == {path.name for path in (ROOT / "docs/figures").glob("*.png")}


def test_every_example_is_in_the_index():
    index = (ROOT / "docs/examples.md").read_text()
    for script in (ROOT / "examples").glob("*.py"):
        assert f"examples/{script.name}" in index and f"figures/{script.stem}.png" in index


def test_the_reference_has_every_public_name():
    text = "".join((ROOT / f"docs/reference/{name}.md").read_text() for name in ("api", "theory"))
    public = {*sweep.__all__, *(f"theory.{name}" for name in sweep.theory.__all__)} - {"theory"}
    assert set(re.findall(r":: sweep\.(\S+)", text)) == public


def test_the_citation_has_the_version():
    version = sweep.__version__
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


@pytest.mark.slow
def test_the_models_pictures_are_drawn(tmp_path):
    subprocess.run([sys.executable, ROOT / "docs/figures/draw.py", tmp_path], check=True)
    assert {path.name for path in tmp_path.iterdir()} == {"chain.png", "ends.png", "tilt.png"}
