"""Asking before something is deleted."""

import sys

import click

from dicomseek.settings.errors import UsageError


def confirm(question: str, yes: bool) -> None:
    """Return if --yes was given or the user agrees at the terminal, and raise otherwise."""
    if yes:
        return
    if not sys.stdin.isatty():
        raise UsageError(f"{question} Add --yes to confirm.")
    click.confirm(question, abort=True, err=True)
