"""Sphinx settings. The source folder is the top of the checkout, so that one relative link works
both on the site and in the Markdown files."""

from importlib.metadata import version as installed_version

# Imported first, so that PennyLane does not take the mocks below for installed libraries.
import pennylane  # noqa: F401

project = "pennylane-vqec"
release = installed_version(project)

extensions = [
    "myst_nb",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx_copybutton",
    "sphinx_external_toc",
]
include_patterns = ["README.md", "CHANGELOG.md", "docs/**", "tutorials/**"]
exclude_patterns = ["**/.ipynb_checkpoints"]
# The table of contents has a file of its own, so that no page needs a directive.
external_toc_path = "docs/toc.yml"

myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
# Quotes in docstrings are mostly Python strings, which must survive copying.
smartquotes = False
# The notebooks are stored with their outputs, and the tests run them.
nb_execution_mode = "off"
nb_merge_streams = True

autodoc_default_options = {"members": True, "exclude-members": "rule, initial_state, apply_grad"}
autodoc_mock_imports = ["jax", "optax", "torch"]
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"
napoleon_use_ivar = True
toc_object_entries_show_parents = "hide"
python_maximum_signature_line_length = 90

html_theme = "furo"
html_title = project
html_show_copyright = False
html_static_path = ["static"]
html_css_files = ["style.css"]
html_copy_source = False
copybutton_selector = "div:not(.highlight-output, .output) > div.highlight > pre"
copybutton_prompt_text = r">>> |\.\.\. "
copybutton_prompt_is_regexp = True
