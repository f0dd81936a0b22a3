# The hook is CI's own command, so that the two cannot differ in their tools, versions or rules.
repos:
  - repo: local
    hooks:
      - id: lint
        name: make lint
        entry: make lint
        language: system
        types_or: [python, toml, markdown]
        pass_filenames: false
