site_name: jaxdif
site_description: Differential item functioning on a batched JAX engine
use_directory_urls: false
exclude_docs: "*.py"
theme:
  name: readthedocs
  highlightjs: false # it would load a script from the network
hooks:
  - docs/generated.py
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
markdown_extensions:
  - tables
  - pymdownx.superfences
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            extensions:
              - docs/generated.py:WithSharedKeywords
            docstring_style: numpy
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
            filters: ["!^_"]
            inherited_members: true
            separate_signature: true
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false
nav:
  - index.md
  - contents.md
  - Using it:
      - audit.md
      - impact.md
      - examples.md
      - choosing.md
      - files.md
      - data.md
      - coding.md
      - surveys.md
      - results.md
      - command-line.md
      - scale.md
      - limits.md
      - from-r.md
  - Methods:
      - irt-score.md
      - rmsd.md
      - logistic.md
      - nonparametric.md
      - polytomous.md
      - classical.md
      - latent.md
      - linking.md
      - calibrated.md
      - simulation.md
  - Measurements:
      - studies.md
      - performance.md
  - Reference:
      - reference/functions.md
      - reference/classes.md
      - reference/core.md
      - format.md
      - glossary.md
      - references.md
      - changelog.md
  - Building on it:
      - core.md
      - contributing.md
      - how-an-audit-runs.md
