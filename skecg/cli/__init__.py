"""The `skecg` command. It offers only `main`."""

from skecg.cli._commands import main

__all__ = ["main"]
