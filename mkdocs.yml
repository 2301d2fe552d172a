site_name: wbfmr-bayes
site_description: Mixtures of scalar-on-function regressions, with a verdict on hidden groups
site_dir: build/site
# The built pages then open from the disk as well as from a server.
use_directory_urls: false

theme:
  name: material
  font: false
  features: [content.code.copy, navigation.sections]

nav:
  - Start: index.md
  - Tutorials:
      - Finding hidden groups: bikes.md
      - The DTI data: tutorial.md
      - Spectra and prediction: spectra.md
      - A trial, and describing groups: trial.md
      - A whole brain: lesions.md
  - Tasks:
      - input-files.md
      - images.md
      - responses.md
      - dependence.md
      - report.md
      - groups.md
      - weak.md
      - prediction.md
      - cluster.md
  - How it works:
      - best.md
      - model.md
      - results.md
      - paper.md
  - Reference:
      - glossary.md
      - reference.md
      - api.md
      - saved-format.md
      - architecture.md
      - developing.md

# With --strict, each of these fails the build.
validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

exclude_docs: "*.py"
hooks: [docs/front_page.py]

markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, toc_depth: 3}

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            docstring_style: numpy
            docstring_section_style: list
            docstring_options: {warn_missing_types: false}
            filters: ["!^_"]
            heading_level: 3
            inherited_members: true
            members_order: source
            merge_init_into_class: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false
