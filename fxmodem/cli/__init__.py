"""The `fxmodem` command."""

from fxmodem.cli.commands import main

__all__ = ["main"]
