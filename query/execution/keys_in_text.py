"""Telling the keys among the words of a search from text that only looks like one."""

from dataclasses import replace

from dicomseek.mappings import fields
from dicomseek.query.execution.reader import Reader
from dicomseek.query.parsing.box_keys import with_keys_of
from dicomseek.query.parsing.request import Request
from dicomseek.query.parsing.search_box import Form, Part, parts_of
from dicomseek.query.translation.free_text import Word
from dicomseek.values.dictionary.levels import Level


def is_also_text(reader: Reader, key: Part) -> bool:
    """Whether some instance has the key as words, as a comment may have "Exposure=5"."""
    return reader.finds_any(Level.INSTANCE, Word(key.texts[0]).in_one_line(fields.TEXT))


def with_keys_moved(reader: Reader, request: Request) -> Request:
    """The request with the keys of its text among its own keys. One that is also text stays, and matches either way."""
    parts = parts_of(request.text, request.archive_zone)
    keys = [part for part in parts if part.form is Form.KEY and not is_also_text(reader, part)]
    if not keys:
        return request
    text = " ".join(part.typed for part in parts if part not in keys)
    return replace(with_keys_of(request, keys), text=text)
