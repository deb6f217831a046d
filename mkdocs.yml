site_name: qiscfa
site_description: Design and judge color filter arrays for quanta image sensors
strict: true
use_directory_urls: false # So that the site also opens from disk.
hooks: [scripts/site/hooks.py]
watch: [qiscfa, notebooks]
extra_css: [style.css]

validation:
  omitted_files: warn
  absolute_links: warn
  unrecognized_links: warn
  anchors: warn

theme:
  name: material
  font: false # Nothing comes from another host.
  icon: { logo: material/view-grid }
  features: [content.code.copy, navigation.footer]
  palette:
    - { media: "(prefers-color-scheme: light)", scheme: default }
    - { media: "(prefers-color-scheme: dark)", scheme: slate }

markdown_extensions:
  - pymdownx.highlight: { pygments_lang_class: true }
  - pymdownx.superfences
  - toc: { permalink: true, toc_depth: 3 }

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            extensions: [scripts/site/docstrings.py]
            docstring_options: { warn_unknown_params: false, returns_named_value: false, returns_multiple_items: false }
            docstring_section_style: list
            # These serve qiscfa itself.
            filters: ["!^_", "!^(derive|steps|seen|mixed|to_color)$"]
            inherited_members: [atom, model, forward]
            members_order: source
            merge_init_into_class: true
            separate_signature: true
            show_bases: false
            show_labels: false
            show_root_full_path: false
            show_root_heading: true
            show_source: false

# The hooks fill the last three sections.
nav:
  - Home: index.md
  - Guides:
      - guide-sensor.md
      - guide-scoring.md
      - guide-method.md
      - guide-training.md
      - real-data.md
  - terms.md
  - The camera:
      - camera.md
      - sensor-model.md
      - atoms.md
      - demosaicking.md
      - network.md
  - A real sensor:
      - datasheets.md
      - curves.md
      - exposure.md
      - color.md
      - bursts.md
  - Scoring:
      - evaluation.md
      - verdict.md
      - images.md
      - outputs.md
      - run-folders.md
      - large-runs.md
      - hdr.md
      - spectral.md
  - Designing and training:
      - design.md
      - design-algorithms.md
      - designed-atoms.md
      - training.md
      - network-training.md
      - integrations.md
  - Recordings:
      - recording-formats.md
      - camera-raw.md
  - The papers:
      - papers.md
      - paper-elgendy-chan.md
      - paper-condat.md
      - paper-2pfc.md
      - paper-sparse-color.md
  - speed.md
  - Development:
      - development.md
      - gpu-kernels.md
      - figures.md
  - Commands: [Overview: commands.md]
  - Python reference: [Overview: reference.md]
  - Notebooks: []
