import sys
from pathlib import Path

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))

project = html_title = "pbux"
extensions = [
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "docs.tools.site",
]
exclude_patterns = ["_build"]
default_role = "code"
smartquotes = False  # they would turn the two hyphens of a flag into a dash

myst_heading_anchors = 3
myst_fence_as_directive = ["math"]
autodoc_typehints = "none"
autodoc_member_order = "bysource"

html_theme = "furo"
html_math_renderer = "svg"
html_static_path = ["tools/site.css"]
html_css_files = ["site.css"]
html_show_copyright = html_show_sphinx = html_copy_source = False
html_theme_options = {"top_of_page_buttons": []}
