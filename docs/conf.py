"""Sphinx's settings. The sources start at the repository's root, so that the pages'
links hold both there and on the site."""

from raftgp_pyg import __version__

project, release = "raftgp-pyg", __version__
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
root_doc = "docs/index"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "build"]
html_theme, html_show_copyright = "furo", False
myst_enable_extensions, myst_heading_anchors = ["html_image"], 3
nb_execution_mode = "off"
autodoc_typehints, autodoc_member_order = "none", "bysource"
napoleon_custom_sections, napoleon_use_ivar = ["Shapes"], True
