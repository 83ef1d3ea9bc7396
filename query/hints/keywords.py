"""What a misspelt keyword may have meant, judged by the attributes that the archive holds."""

from dicomseek.query.execution.reader import Probe, Reader
from dicomseek.query.translation.translator import holding
from dicomseek.settings.errors import UnknownKeyword
from dicomseek.values.dictionary import attributes

_MOST_TRIED = 20
_MOST_SUGGESTED = 3


def with_held_suggestions(error: UnknownKeyword, reader: Reader) -> UnknownKeyword:
    """The error with the close keywords that the archive has values for in front. Unchanged if it has none."""
    close = attributes.close_keywords(error.typed, _MOST_TRIED)
    probes = [Probe(attribute.level, holding([attribute])) for attribute in map(attributes.named, close)]
    held = [keyword for keyword, answer in zip(close, reader.probe(probes), strict=True) if answer.is_somewhere]
    if not held or held[:2] == close[:1]:
        return error
    suggestion = f"Did you mean {held[0]}?"
    if held[1:]:
        suggestion += f" The archive also has {' and '.join(held[1:_MOST_SUGGESTED])}."
    if close[0] not in held:
        suggestion += f" {close[0]} is closer, but no file has it at the top level."
    return UnknownKeyword(error.typed, error.complaint, suggestion)
