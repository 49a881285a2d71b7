"""Sphinx's settings for the manual. `make docs` builds it into build/docs.

The pages are Markdown that reads well without Sphinx, so what only the site needs is added here:
the sidebar's contents, and equations as MathML, which a browser shows without a network.
"""

import re
from typing import Any

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging

import sweep
from sweep._model.help import PHYSICAL_HELP

project, release = "breakage-sweep", sweep.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "sphinx_click"]

myst_enable_extensions = ["dollarmath", "html_image"]
myst_heading_anchors = 3
default_role = "literal"
smartquotes = False  # the docstrings quote values that a reader will copy
autodoc_member_order = "bysource"
autodoc_typehints = "none"
napoleon_use_param = napoleon_use_rtype = False

html_theme = "furo"
html_title = project
html_static_path, html_css_files = ["_static"], ["manual.css"]
html_math_renderer = "mathml"
html_show_copyright = False

CONTENTS = {
    "Tutorial": "tutorial/paper tutorial/real-bond",
    "How-to guides": """
        how-to/force-field how-to/scan how-to/choose-b how-to/weak-bond how-to/cantilever
        how-to/map how-to/measured-data how-to/cycles how-to/sonication how-to/publish
        how-to/notebook how-to/long-sweep how-to/batch-system how-to/standing-cluster examples""",
    "Explanation": """
        explanation/model explanation/theory explanation/theory-anharmonic
        explanation/rupture-forces explanation/methods explanation/rates glossary""",
    "Reference": """
        reference/api reference/theory reference/commands reference/sweeps reference/units
        reference/bonds reference/results reference/fit reference/loads reference/storage
        reference/guarantees reference/clusters reference/theory-accuracy reference/lifetimes
        reference/rare reference/validation reference/performance reference/development""",
}


def add_contents(app: Sphinx, page: str, source: list[str]) -> None:
    if page == "index":
        for caption, pages in CONTENTS.items():
            listed = "\n".join(pages.split())
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n\n{listed}\n```\n"


def spaced_as_in_tex(markup: str) -> str:
    """Close the gaps around a slash and after a sign, and open those around a function's name."""
    markup = markup.replace("<mo>&#x0002F;</mo>", "<mi>/</mi>")
    markup = re.sub(r"(&#x000(?:28|3D);</mo>)<mo>(?=&#x02212;)", r'\1<mo form="prefix">', markup)
    return re.sub(r"<mi>(exp|ln)</mi>", r'<mo lspace="0.17em" rspace="0.1em">\1</mo>', markup)


def with_plain_primes(markup: str) -> str:
    """Set primes on the line. Their glyphs are small and raised already."""
    return re.sub(r"<msup>(<mi>\w</mi><mi>&#x0203[23];</mi>)</msup>", r"<mrow>\1</mrow>", markup)


def write_math(translator: Any, node: nodes.Element) -> None:
    """Write an equation as MathML. A command that the converter does not know is a warning."""
    is_block = isinstance(node, nodes.math_block)
    markup = convert(node.astext(), display="block" if is_block else "inline")
    markup = with_plain_primes(spaced_as_in_tex(markup))
    if "\\" in markup:
        logging.getLogger(__name__).warning("unknown TeX: %s", markup, location=node)
    if is_block:
        translator.body.append(f'<div class="equation">{markup}</div>')
    else:
        translator.body.append(f"{markup}&NoBreak;")  # keeps a full stop on the same line
    raise nodes.SkipNode


def drop_the_chains_help(app: Sphinx, what: str, name: str, *rest: Any) -> None:
    """Every function of the theory repeats the physical arguments. Show them once, for `Sweep`."""
    lines = rest[-1]
    if name.startswith("sweep.theory."):
        brief = "**chain\n    The physical arguments of :class:`sweep.Sweep`."
        lines[:] = "\n".join(lines).replace(PHYSICAL_HELP, brief).splitlines()


def shorten_signature(app: Sphinx, what: str, name: str, *rest: Any) -> Any:
    """Leave out the theory's physical arguments, and `Bond`'s fields, which users never give."""
    signature = rest[-2]
    if name == "sweep.Bond":
        return "", None
    if name.startswith("sweep.theory."):
        return signature.partition("ends=")[0].removesuffix("*, ") + "**chain)", None
    return None


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
    app.connect("source-read", add_contents)
    app.connect("autodoc-process-docstring", drop_the_chains_help, priority=100)  # before napoleon
    app.connect("autodoc-process-signature", shorten_signature)
