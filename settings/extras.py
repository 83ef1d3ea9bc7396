"""Heavy packages, which only those install who need them."""

from importlib import import_module
from typing import Any

from dicomseek.settings.errors import UsageError


def needed(module: str, extra: str, purpose: str) -> Any:
    """Import a module of an extra. If it is missing, the error says what needs it and how to install it."""
    try:
        return import_module(module)
    except ImportError:
        raise UsageError(f"{purpose} needs {module.partition('.')[0]}. {how_to_install(extra)}") from None


def how_to_install(extra: str) -> str:
    return f"Install it with `pip install 'dicomseek[{extra}]'`, or in a clone with `pip install '.[{extra}]'`."
