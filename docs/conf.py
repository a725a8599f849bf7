"""Build the manual with `sphinx-build -W docs docs/_build`. It needs no network."""

import os

import controlmr

os.environ.setdefault("MPLBACKEND", "Agg")

project = "controlmr"
version = release = controlmr.__version__
html_show_copyright = False

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.viewcode",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
templates_path = ["_templates"]
exclude_patterns = ["_build", "_templates", "sg_execution_times.rst"]
default_role = "py:obj"

myst_enable_extensions = ["amsmath", "colon_fence", "dollarmath"]
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": ["../examples/tutorials", "../examples/gallery"],
    "gallery_dirs": ["tutorials", "auto_examples"],
    "filename_pattern": r"plot_\w+\.py$",
    "capture_repr": (),
    "within_subsection_order": "FileNameSortKey",
    "download_all_examples": False,
    "write_computation_times": False,
}

copybutton_exclude = ".linenos, .gp, .go"
copybutton_selector = "div:not(.highlight-text, .highlight-none) > div.highlight > pre"

html_theme = "pydata_sphinx_theme"
html_title = f"controlmr {version}"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_sidebars: dict[str, list[str]] = {"index": []}
html_theme_options = {"navbar_align": "left", "footer_start": [], "footer_end": []}
