site_name: docpcore
use_directory_urls: false  # so that site/index.html also opens as a file
exclude_docs: |
  *.py
  __pycache__/
hooks: [docs/site_hooks.py]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false  # fetch nothing from elsewhere
  features: [content.code.copy, navigation.footer, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions: [docs/site_hooks.py:FieldComments]
            filters: ["!^_", "^__getitem__$"]
            docstring_style: null
            heading_level: 3
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_if_no_docstring: true
            show_root_full_path: false
            show_root_heading: true
            show_signature_annotations: true
            show_labels: false
            show_source: false
            show_attribute_values: false
            line_length: 90

nav:
  - Start: index.md
  - Learn:
      - Plan a reservoir: tutorial-reservoir.md
      - Control a crane: tutorial-control.md
      - coming-from.md
      - terms.md
  - How to:
      - State a problem: modelling.md
      - continuous-time.md
      - kinks.md
      - command-line.md
      - Plans and plots: plans.md
      - Control and estimation: control.md
      - export.md
      - Choose a solver: solvers.md
      - troubleshooting.md
      - studies.md
      - Write a plugin: writing-plugins.md
      - Write a tool: writing-a-tool.md
  - Reference:
      - api.md
      - api-plugins.md
      - results.md
      - tables.md
      - derivatives.md
      - reference.md
      - problems.md
      - native-subset.md
  - How it works:
      - The solve: methods.md
      - control-space.md
      - qp-solvers.md
      - matrix-solvers.md
      - external-solvers.md
      - architecture.md
      - benchmarks.md
      - paper.md
