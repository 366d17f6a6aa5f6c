"""Tells Sphinx how to build the manual. `make docs` runs it.

The source folder is the whole repository, so a relative link means the same there and on the site.
"""

import sys
from pathlib import Path

HERE = Path(__file__).resolve().parent
sys.path[:0] = [str(HERE), str(HERE.parents[1])]  # our extensions, and the code to describe

project = "Underlay"
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**.md"]
exclude_patterns = [".*", "runs", "site"]  # to spare the search through them

extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]
extensions += ["docstrings", "formulas", "linked_files", "sidebar"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 6
highlight_language = "text"
smartquotes = False  # they would turn the "--" of an option into a dash

autodoc_member_order = "bysource"
# These members are not promised, although compiled code must reach them.
autodoc_default_options = {"exclude-members": "unpack, find_allowed, earned"}
autodoc_inherit_docstrings = False
napoleon_custom_sections = [("Attributes", "params_style")]
default_role = "py:obj"  # a name between backticks links to its entry, if it has one
add_module_names = False
python_use_unqualified_type_names = True
maximum_signature_line_length = 90
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = "Underlay"
html_math_renderer = "mathml"
html_static_path = ["static"]
html_css_files = ["site.css"]
html_js_files = ["search.js"]
html_copy_source = False
html_show_copyright = False
html_use_index = False
templates_path = ["templates"]
html_additional_pages = {"index": "start.html"}
