"""Workflow files: one TOML file that a scheduler can run again and again."""
