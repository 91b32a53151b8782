"""Sphinx settings. The build reads nothing from the network but the gallery's sample data."""

import sys
from importlib import metadata
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parent))  # for mathml.py

project = "harmonica-polyprism"
author = "The harmonica-polyprism developers"
copyright = author
version = release = metadata.version(project)

extensions = [
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx.ext.extlinks",
    "mathml",
    "matplotlib.sphinxext.plot_directive",
    "numpydoc",
    "sphinx_copybutton",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "gallery_src"]
templates_path = ["_templates"]
extlinks = {"doi": ("https://doi.org/%s", "doi:%s")}

html_math_renderer = "mathml"
numfig = True  # Number the equations through the whole manual.
numfig_secnum_depth = 0

add_module_names = False
autodoc_typehints = "none"  # The docstrings give the types, in words.
numpydoc_show_class_members = False  # The class template documents them in full.

copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True

plot_formats = [("png", 120)]
plot_html_show_formats = False
plot_html_show_source_link = False

sphinx_gallery_conf = {
    "examples_dirs": "gallery_src",
    "gallery_dirs": "gallery",
    "filename_pattern": r"plot_",
    "subsection_order": ["gallery_src/lessons", "gallery_src/examples"],
    "within_subsection_order": "FileNameSortKey",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "remove_config_comments": True,
    "write_computation_times": False,
}

html_theme = "sphinx_book_theme"
html_title = f"{project} {version}"
html_copy_source = False
html_static_path = ["_static"]
html_css_files = ["style.css"]
html_theme_options = {
    "use_download_button": False,
    "navbar_persistent": [],  # The sidebar already has a search box.
}
