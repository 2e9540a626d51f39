"""Sphinx's settings. The source folder is the project's top, so links work as they do in git."""

import re
import shutil
from pathlib import Path

from docutils import nodes
from latex2mathml.converter import convert

from bec_dolfinx import __version__

project = html_title = "bec_dolfinx"
release = __version__

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "README"
include_patterns = ["README.md", "docs/*.md", "demos/README.md", "meshes/README.md"]
exclude_patterns = [".*", "build", "output", "tests"]

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Options such as --tol must keep both dashes.
smartquotes = False

default_role = "code"
autodoc_default_options = {
    "members": True,
    "inherited-members": "ImportError, BaseException, Sequence",
}
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# In this style, attributes may share a line of a docstring.
napoleon_custom_sections = [("Attributes", "params_style")]
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_static_path = ["style.css"]
html_css_files = ["style.css"]
html_math_renderer = "mathml"
html_show_copyright = False
html_copy_source = False


def add_menu(app, name, source):
    """Each of the README's tables of pages becomes a part of the menu."""
    if name == root_doc:
        for caption, rows in re.findall(r"^\| (.+) \| \|\n((?:\|.*\n)+)", source[0], re.M):
            pages = "".join(f"{a} <{b}>\n" for a, b in re.findall(r"\[(.+?)\]\((.+?)\.md\)", rows))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}```\n"


def add_index(app, error):
    if error is None:
        shutil.copy(Path(app.outdir, f"{root_doc}.html"), Path(app.outdir, "index.html"))


def hide_constructors(app, kind, name, item, options, signature, result):
    """Results come from the functions, and their constructors are not public."""
    if name.endswith(".Model"):  # `from_lab` alone sets these
        return re.sub(r"(lab|input_length|gravity|has_input_unit)=[^,]+, ", "", signature), None
    return ("", None) if kind == "class" and not name.endswith(".Kernel") else None


def write_math(writer, node):
    """As MathML, which a browser typesets without fetching a script."""
    block = isinstance(node, nodes.math_block)
    math = convert(node.astext(), display="block" if block else "inline")
    # Browsers would put as much space around these as around a plus sign.
    math = re.sub("<mo[^>]*>(&#x0007C;|&#x0002F;)</mo>", r"<mi>\1</mi>", math)
    writer.body.append(f'<div class="equation">{math}</div>' if block else math)
    raise nodes.SkipNode


def setup(app):
    app.connect("source-read", add_menu)
    app.connect("autodoc-process-signature", hide_constructors)
    app.connect("build-finished", add_index)
    app.add_html_math_renderer("mathml", (write_math, None), (write_math, None))
