site_name: procova
site_description: Covariate adjustment for randomized trials
use_directory_urls: false
strict: true
validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

markdown_extensions:
  - pymdownx.highlight
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            show_bases: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

nav:
  - index.md
  - Prognostic adjustment:
      - analysis.md
      - adam.md
      - small-trials.md
      - designs.md
      - survival.md
      - endpoints.md
      - repeated.md
      - imputation.md
      - planning.md
      - model-file.md
      - simulation.md
      - method.md
      - method-endpoints.md
      - method-repeated.md
      - method-designs.md
  - Related methods:
      - panel.md
      - observational.md
      - synthesis.md
      - method-panel.md
      - method-observational.md
      - method-synthesis.md
  - Data and other programs:
      - formulas.md
      - files.md
      - command-line.md
      - r.md
  - Evidence:
      - validation.md
      - validation-repeated.md
      - validation-small-trials.md
      - validation-designs.md
      - validation-endpoints.md
      - validation-locking.md
      - validation-panel.md
      - validation-observational.md
      - validation-synthesis.md
      - validation-screening.md
      - benchmarks.md
  - upgrading.md
  - errors.md
  - example-data.md
  - reference.md
  - architecture.md
