# ./run mkdocs serve --config-file docs/mkdocs/mkdocs.yml
site_name: fem-ecology
site_description: Spatial ecology by finite elements
docs_dir: ..
site_dir: ../../site
exclude_docs: /mkdocs/
use_directory_urls: false  # so that the site also opens from a folder, without a server
theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
  navigation_depth: 2
hooks:
  - pages.py
  - reference.py
markdown_extensions:
  - toc:
      permalink: true
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn
