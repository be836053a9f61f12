site_name: fracframe
site_description: Fractional epidemic models, fast and to a stated accuracy
site_dir: build/site
use_directory_urls: false  # so that the pages also open as files

theme:
  name: readthedocs
  highlightjs: false  # it would be fetched from the network
  navigation_depth: 2
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

markdown_extensions:
  - pymdownx.highlight: {noclasses: true, pygments_style: friendly, pygments_lang_class: true}
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [.]
          options:
            allow_inspection: false  # the source is enough, so nothing need be compiled
            docstring_section_style: list
            docstring_options: {warn_missing_types: false, returns_multiple_items: false, returns_named_value: false}
            filters: ["!^_"]
            members_order: source
            separate_signature: true
            show_bases: false
            show_root_heading: true
            show_root_full_path: false
            show_source: false

nav:
  - index.md
  - tutorial.md
  - Models:
      - model-files.md
      - formulas.md
      - changes.md
      - delays.md
      - groups.md
      - sbml.md
      - models.md
  - Derivatives:
      - operators.md
      - order.md
      - further-operators.md
  - Runs:
      - running.md
      - terminal.md
      - explorer.md
      - figures.md
      - functions.md
      - methods.md
      - fixed-steps.md
      - papers.md
  - Analysis and control:
      - analysis.md
      - stability.md
      - report.md
      - control.md
  - Many runs:
      - studies.md
      - sensitivity.md
      - noise.md
      - large-studies.md
  - Data:
      - fitting.md
      - fit-results.md
      - interventions.md
      - posteriors.md
      - data-files.md
      - surveillance.md
  - Reference:
      - reference/running.md
      - reference/analysis.md
      - reference/studies.md
      - reference/fitting.md
      - reference/plugins.md
  - Behind it:
      - plugins.md
      - performance.md
      - how-radau-works.md
      - control-method.md
      - development.md
