"""Keys from the command line, and from files: a DICOM data set, DICOM JSON, or KEY=VALUE lines."""

import json
import os
import re
import shlex
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path

from dicomseek.query.parsing import keys
from dicomseek.query.parsing.keys import Key
from dicomseek.settings.errors import InvalidDicom, InvalidKey, UsageError
from dicomseek.settings.text_files import decode_text
from dicomseek.values.codecs import decoding, dicom_json
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.header import Header
from dicomseek.values.parsing.buffers import InMemory
from dicomseek.values.parsing.findings import Findings
from dicomseek.values.parsing.parser import Parser
from dicomseek.values.parsing.syntax import sniff

_LARGEST = 32 << 20
_PREAMBLE_LENGTH = 128
_PREFIX = b"DICM"


def keys_of(expressions: Sequence[str], files: Sequence[str]) -> tuple[Key, ...]:
    """The keys of the key files and of the arguments. As for findscu, an argument may name a key file."""
    named = [argument for argument in expressions if _names_a_file(argument)]
    typed = [argument for argument in expressions if argument not in named]
    found: tuple[Key, ...] = ()
    for file in (*files, *named):
        content = _read(file)
        if isinstance(content, list):
            typed += content
        else:
            found += keys.from_header(content)
    for expression in typed:
        _refuse_a_bare_word(expression)
    return found + keys.from_terms(map(keys.term_of, typed))


def _names_a_file(argument: str) -> bool:
    return "=" not in argument and not attributes.tag_of(argument) and os.path.isfile(argument)


def _refuse_a_bare_word(expression: str) -> None:
    """Raise if it is a single word that names no attribute, since a text search was probably meant."""
    if re.search(r"[=<>.\[#]", expression) or attributes.tag_of(expression):
        return
    try:
        keys.attribute_named(expression)
    except InvalidKey as error:
        raise InvalidKey(f"{error} To look for words, use: dicomseek search {shlex.quote(expression[:80])}") from None


def _read(file: str) -> Header | list[str]:
    """The data set in a key file, or its KEY=VALUE lines."""
    try:
        with sys.stdin.buffer if file == "-" else Path(file).open("rb") as stream:
            data = stream.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError(f"it is larger than the limit of {_LARGEST >> 20} MB")
        content = _data_set(data) if _is_binary(data) else _from_text(decode_text(data))
        if not content:
            raise ValueError("it holds no key")
    except OSError as error:
        raise UsageError(f"The key file {file} cannot be read: {error.strerror}.") from None
    except InvalidKey:
        raise
    except (ValueError, RecursionError) as error:
        raise UsageError(f"The key file {file} cannot be used: {error}.") from None
    return content


def _has_a_preamble(data: bytes) -> bool:
    return data.startswith(_PREFIX, _PREAMBLE_LENGTH)


def _is_binary(data: bytes) -> bool:
    """Whether the data is an encoded data set, and not text."""
    # An implicit length has two zero bytes, which make a NUL even in UTF-16.
    starts_with_implicit_vr = b"\0\0" in data[4:8]
    return _has_a_preamble(data) or starts_with_implicit_vr or (sniff(data, 0).explicit and b"\0" in data[:8])


def _data_set(data: bytes) -> Header:
    start = _PREAMBLE_LENGTH + len(_PREFIX) if _has_a_preamble(data) else 0
    parser = Parser(InMemory(data), Findings(), start)
    parser.meta_information()
    return decoding.parse(data[parser.at :], decoding.Context(sniff(data, parser.at)))


def _key_lines(text: str) -> Iterator[str]:
    for number, line in enumerate(map(str.strip, text.split("\n")), 1):
        if line[:1].isalnum() or line.startswith("("):
            yield line
        elif line and not line.startswith("#"):
            raise ValueError(f"it does not start as JSON does, and line {number} is not KEY=VALUE")


def _from_text(text: str) -> Header | list[str]:
    if not text.lstrip().startswith(("{", "[")):
        return list(_key_lines(text))
    model = json.loads(text)
    if isinstance(model, list):
        if len(model) != 1:
            raise InvalidDicom(f"it holds {len(model)} data sets, and an identifier is one")
        (model,) = model
    return dicom_json.from_json(model)
