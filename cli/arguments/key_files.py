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


def keys_of(expressions: Sequence[str], files: Sequence[str]) -> tuple[Key, ...]:
    """An argument that is no key but names a file is a key file, as it is for findscu."""
    named = [one for one in expressions if "=" not in one and not attributes.tag_of(one) and os.path.isfile(one)]
    typed = [one for one in expressions if one not in named]
    found: tuple[Key, ...] = ()
    for file in (*files, *named):
        content = _read(file)
        if isinstance(content, list):
            typed += content
        else:
            found += keys.from_header(content)
    for word in (one for one in typed if not re.search(r"[=<>.\[#]", one) and not attributes.tag_of(one)):
        try:
            keys.attribute_named(word)
        except InvalidKey as error:
            raise InvalidKey(f"{error} To look for words, use: dicomseek search {shlex.quote(word[:80])}") from None
    return found + keys.from_terms(map(keys.term_of, typed))


def _read(file: str) -> Header | list[str]:
    try:
        with sys.stdin.buffer if file == "-" else Path(file).open("rb") as stream:
            data = stream.read(_LARGEST + 1)
        if len(data) > _LARGEST:
            raise ValueError(f"it is larger than the limit of {_LARGEST >> 20} MB")
        if not (content := _data_set(data) if _is_binary(data) else _from_text(decode_text(data))):
            raise ValueError("it holds no key")
    except OSError as error:
        raise UsageError(f"The key file {file} cannot be read: {error.strerror}.") from None
    except InvalidKey:
        raise
    except (ValueError, RecursionError) as error:
        raise UsageError(f"The key file {file} cannot be used: {error}.") from None
    return content


def _is_binary(data: bytes) -> bool:
    """An implicit length has two zero bytes, which make a NUL even in UTF-16."""
    return data[128:132] == b"DICM" or b"\0\0" in data[4:8] or (sniff(data, 0).explicit and b"\0" in data[:8])


def _data_set(data: bytes) -> Header:
    at = 132 if data[128:132] == b"DICM" else 0
    parser = Parser(InMemory(data), Findings(), at)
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
