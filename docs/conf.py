"""The manual as a site. `make docs` builds it, and fails on any warning."""

import json
import pkgutil
import re
from collections.abc import Iterator
from typing import Any, ClassVar

from docutils import nodes
from docutils.parsers.rst import directives
from pydantic import BaseModel
from pydantic.fields import FieldInfo
from sphinx.application import Sphinx
from sphinx.pycode import ModuleAnalyzer
from sphinx.util.docutils import SphinxDirective

import stars

project = "stars"
release = stars.__version__
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinxarg.ext",
    "sphinx-mathjax-offline",
]
include_patterns = ["index.md", "tutorials/*", "guides/*", "reference/*", "background/*"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 4
myst_ref_domains = ["std", "py"]
# Docstrings put names between single backticks, as Markdown does.
default_role = "code"
autodoc_member_order = "bysource"
autodoc_typehints = "none"
# They would turn the two hyphens of an option into a dash.
smartquotes = False

html_theme = "furo"
html_title = f"stars {release}"
html_show_copyright = False
html_copy_source = False


class Settings(SphinxDirective):
    """The keys of a pydantic model, with their defaults and the docstrings below the fields.

    `:only:` and `:exclude:` take keys, parted by spaces or commas. `:without:` leaves out the keys
    of another model. `:no-defaults:` is for descriptions that give the defaults themselves, and
    `:required:` replaces the word "required".
    """

    required_arguments = 1
    option_spec: ClassVar[dict[str, Any]] = {
        "only": directives.unchanged_required,
        "exclude": directives.unchanged_required,
        "without": directives.unchanged_required,
        "required": directives.unchanged_required,
        "no-defaults": directives.flag,
    }

    def run(self) -> list[nodes.Node]:
        model = pkgutil.resolve_name(self.arguments[0])
        only, excluded = self._keys("only", model), self._keys("exclude", model)
        if "without" in self.options:
            excluded += pkgutil.resolve_name(self.options["without"]).model_fields
        descriptions = dict(self._descriptions(model))
        entries = []
        for key in only or model.model_fields:
            if key in excluded:
                continue
            if not descriptions.get(key):
                raise self.error(f"{self.arguments[0]}.{key} has no docstring below it.")
            field = model.model_fields[key]
            text = descriptions[key].replace("\n", "\n  ")
            entries.append(f"`{field.alias or key}`{self._default(field)}\n: {text}")
        return self.parse_text_to_nodes("\n\n".join(entries))

    def _keys(self, option: str, model: type[BaseModel]) -> list[str]:
        keys = self.options.get(option, "").replace(",", " ").split()
        if unknown := [key for key in keys if key not in model.model_fields]:
            raise self.error(f"{self.arguments[0]} has no key {unknown[0]}.")
        return keys

    def _descriptions(self, model: type[BaseModel]) -> Iterator[tuple[str, str]]:
        """Those of the base classes come first, so that a subclass can replace them."""
        for owner in reversed(model.__mro__):
            if issubclass(owner, BaseModel) and owner is not BaseModel:
                source = ModuleAnalyzer.for_module(owner.__module__)
                self.env.note_dependency(source.srcname)
                for (holder, key), lines in source.find_attr_docs().items():
                    if holder == owner.__qualname__:
                        yield key, "\n".join(lines).strip()

    def _default(self, field: FieldInfo) -> str:
        """The default as YAML. An empty one is not worth a mention."""
        if "no-defaults" in self.options:
            return ""
        if field.is_required():
            return f" ({self.options.get('required', 'required')})"
        value = field.get_default(call_default_factory=True)
        if value in (None, "", (), [], {}) or value != value or isinstance(value, BaseModel):
            return ""
        text = json.dumps(value, default=str).replace('"', "").replace("Infinity", "inf")
        return f" (default: `{text}`)"


def add_toctrees(app: Sphinx, page: str, source: list[str]) -> None:
    """The index is plain Markdown. The list under each of its headings becomes a toctree."""
    if page == "index":
        for part, text in re.findall(r"^## (.*)\n((?:(?!## ).*\n)*)", source[0], re.MULTILINE):
            pages = "\n".join(re.findall(r"^- \[.*?\]\((.*?)\.md\)", text, re.MULTILINE))
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {part}\n\n{pages}\n```\n"


def keep_equations_as_written(app: Sphinx, doctree: nodes.document) -> None:
    r"""Sphinx would put an equation of several lines into `split`, where `\tag` is an error."""
    for equation in doctree.findall(nodes.math_block):
        equation.children = [nodes.Text(rf"\[{equation.astext()}\]")]
        equation["no-wrap"] = equation["nowrap"] = True


def drop_argument_headings(app: Sphinx, doctree: nodes.document) -> None:
    """A command has so few arguments that argparse's two headings would only be in the way."""
    for section in list(doctree.findall(nodes.section)):
        if section[0].astext() in ("Positional Arguments", "Named Arguments"):
            section.parent.replace(section, section.children[1:])


def setup(app: Sphinx) -> None:
    app.add_directive("settings", Settings)
    app.connect("source-read", add_toctrees)
    # Before Sphinx collects the headings for the table of contents.
    app.connect("doctree-read", drop_argument_headings, priority=400)
    app.connect("doctree-read", keep_equations_as_written)
