repos:
  - repo: local
    hooks:
      - id: ruff
        name: ruff
        entry: uv run --group lint ruff check --fix
        language: system
        types: [python]
      - id: ruff-format
        name: ruff format
        entry: uv run --group lint ruff format
        language: system
        types: [python]
      - id: imports
        name: import-linter
        entry: uv run --group lint lint-imports
        language: system
        types: [python]
        pass_filenames: false
      - id: mypy
        name: mypy
        entry: uv run --group lint mypy
        language: system
        types: [python]
        pass_filenames: false
