"""Sphinx's settings for the site. architecture.md has the command that builds it."""

from pygments.lexers.special import TextLexer

from torch_eral import __version__

project = html_title = "torch_eral"
release = __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_show_copyright = html_copy_source = False
myst_heading_anchors = 3  # as a git host makes them, so that one link serves both

default_role = "any"  # a `name` in a docstring is a link, and a warning if nothing has that name
add_module_names = False
toc_object_entries_show_parents = "hide"
autodoc_member_order = "bysource"
autodoc_typehints = "none"  # most inputs are Any; the docstrings give their forms and shapes
napoleon_use_param = False  # keeps arguments that share a description together
napoleon_custom_sections = [("Attributes", "params_style")]  # likewise


def setup(app):
    app.add_lexer("csv", TextLexer)
