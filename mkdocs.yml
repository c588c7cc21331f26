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
  - Use:
      - One snapshot: environments.md
      - Association over time: worlds.md
      - Many agents: multiagent.md
      - Choose a network: scenarios.md
      - Bring your own network: networks.md
      - Train a policy: train.md
      - Imitate an expert: imitate.md
      - Use the shipped policies: policies.md
      - Compare methods: compare.md
      - Change the problem: variations.md
      - Redraw the paper's figures: paper.md
      - Use many machines: machines.md
  - Understand:
      - Results: results.md
      - Algorithms: algorithms.md
      - The fixed suite: suite.md
      - Speed: speed.md
  - Look up:
      - dc_gym: reference/dc_gym.md
      - Environment classes: reference/environments.md
      - dc_baselines: reference/dc_baselines.md
      - dc_agents: reference/dc_agents.md
      - dc_experiments: reference/dc_experiments.md
      - Formats and limits: formats.md
  - Develop:
      - Contributing: contributing.md
      - Architecture: architecture.md
