site_name: dc-gym
site_description: Gymnasium environments for user association under dual connectivity
strict: true
use_directory_urls: false  # So that the built pages also open from a folder, with no server.
exclude_docs: "*.py\n__pycache__/"
hooks: [docs/site_hooks.py]

validation:
  omitted_files: warn
  unrecognized_links: warn
  anchors: warn
not_in_nav: /repository/

theme:
  name: material
  font: false
  icon:
    logo: material/access-point-network
  features: [content.code.copy, navigation.footer, navigation.sections]
extra_css: [site.css]

markdown_extensions:
  - toc:
      permalink: true
      toc_depth: 3
  - pymdownx.highlight
  - pymdownx.superfences

plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          paths: [., baselines, agents, experiments]
          options:
            extensions: [docs/site_hooks.py]
            filters: ["!^_"]
            inherited_members: true
            merge_init_into_class: true
            separate_signature: true
            line_length: 80
            show_bases: false
            show_source: false
            show_root_toc_entry: false
            docstring_section_style: list
            docstring_options:
              warn_missing_types: false
              warn_unknown_params: false  # One entry may describe several arguments.

nav:
  - Start:
      - What dc-gym is: index.md
      - Tutorial: tutorial.md
      - Glossary: glossary.md
  - The tasks:
      - Downloads: downloads.md
      - One snapshot: environments.md
      - Frames: worlds.md
  - Use:
      - Choose a network: scenarios.md
      - Bring your own network: networks.md
      - Train a policy: train.md
      - Imitation and offline RL: imitate.md
      - Compare methods: compare.md
      - Change the problem: variations.md
      - Speed, and many machines: machines.md
  - Understand:
      - Results: results.md
      - Methods: methods.md
  - Look up:
      - Commands: reference/commands.md
      - dc_gym: reference/dc_gym.md
      - Environment classes: reference/environments.md
      - dc_baselines: reference/dc_baselines.md
      - dc_agents: reference/dc_agents.md
      - dc_experiments: reference/dc_experiments.md
      - Formats and limits: formats.md
      - Changelog: repository/CHANGELOG.md
  - Develop:
      - Contributing: contributing.md
      - Architecture: architecture.md
