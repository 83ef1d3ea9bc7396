"""What the shell offers for a key that has been begun."""

from contextlib import suppress

import click

from dicomseek.settings.errors import DicomseekError

_OF_THE_CONNECTION = ("index", "url", "username", "password", "api_key", "ca_cert")


def complete_keyword(context: click.Context, _: click.Parameter, typed: str) -> list[str]:
    """The keywords or the archive's concepts for what has been typed. In a path, the last step is completed."""
    from dicomseek.values.dictionary import attributes

    if typed[:3].upper() == "SR[":
        return [] if typed.count("[") == typed.count("]") else _concepts(context, typed)
    if "=" in typed:
        return []
    above, dot, begun = typed.rpartition(".")
    keywords = [attribute.keyword for attribute in (*attributes.every_public(), *attributes.DERIVED.values())]
    return sorted(above + dot + keyword for keyword in keywords if keyword.lower().startswith(begun.lower()))


def _concepts(context: click.Context, typed: str) -> list[str]:
    """None if the archive cannot be asked at once. A shell keeps only those that begin as the text does."""
    from dicomseek.backend import Backend
    from dicomseek.engine.connect import needs_a_start
    from dicomseek.query.counting.concepts import completions
    from dicomseek.settings.loading import load_settings

    with suppress(DicomseekError):
        given = {name: context.params.get(name) for name in _OF_THE_CONNECTION}
        settings = load_settings(context.params.get("config"), **given)
        if not needs_a_start(settings):
            found = completions(Backend(settings).reader().without_retries(), typed)
            return [key for key in found if key.casefold().startswith(typed.casefold()) and key.isprintable()]
    return []
