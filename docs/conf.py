"""The manual as a site: make docs"""

project = "reserving"
extensions = ["myst_nb", "sphinx.ext.autodoc", "sphinx.ext.napoleon"]

html_theme = "furo"
html_title = "reserving"
html_show_copyright = False

# Links name a heading as GitHub does, so that the pages also work there.
myst_heading_anchors = 4
nb_execution_mode = "off"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
