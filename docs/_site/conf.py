"""Tells Sphinx how to build the manual. `make docs` runs it.

The source folder is the whole repository, so a relative link means the same there and on the site.
"""

import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))

project = "Underlay"
root_doc = "docs/index"
include_patterns = ["README.md", "CHANGELOG.md", "docs/**.md"]
exclude_patterns = [".*", "runs", "site"]  # to spare the search through them

extensions = ["myst_parser", "formulas", "linked_files", "sidebar"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 6
highlight_language = "text"
smartquotes = False  # they would turn the "--" of an option into a dash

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
