"""The `skecg` command."""

from skecg.cli._commands import main

__all__ = ["main"]
