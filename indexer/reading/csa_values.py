"""Quick conversion of a Siemens CSA header. Entries that were in the images before are not converted again."""

from collections.abc import Callable
from datetime import tzinfo
from functools import lru_cache
from typing import NamedTuple

from dicomseek.indexer.documents.fragments import END, Fragment, csa_entry_fragment, fragment_of, joined
from dicomseek.indexer.reading.plain_values import Convert
from dicomseek.mappings.fields import Place
from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.headers import csa
from dicomseek.values.headers.header import CSA_ENTRIES, Header, with_note
from dicomseek.values.text.charsets import CharacterSet

# How the stored member of an element ends whose last note is an empty table.
_AFTER_THE_ENTRIES = b"}}]" + END


class _Reading(NamedTuple):
    """What the fragment of an entry depends on, besides the entry."""

    charset: CharacterSet
    zone: tzinfo | None
    parent: Place | None


def csa_converter(
    tag: str,
    stated_vr: str | None,
    context: Context,
    creators: Header,
    parent: Place | None,
    zone: tzinfo | None,
    otherwise: Convert,
) -> Convert:
    """The converter for an element that may hold a CSA header. It leaves all but sound tables to `otherwise`."""
    vr = stated_vr if stated_vr and stated_vr != "UN" else decoding.dictionary_vr(tag, creators)
    if vr not in ("OB", "UN"):
        return otherwise
    reading = _Reading(context.charset, zone, parent)

    def convert(raw: bytes) -> Fragment:
        entries = csa.sound_table(raw)
        if not entries:
            return otherwise(raw)
        of_entries = joined(list(map(_entry_converter(reading), entries)))
        element = with_note(decoding.binary(vr, raw, context), CSA_ENTRIES, {})
        own = fragment_of({tag: element}, zone, creators, parent)
        members = of_entries.header[:-1].replace(END, b",")
        header = own.header.removesuffix(_AFTER_THE_ENTRIES) + members + _AFTER_THE_ENTRIES
        return joined([of_entries._replace(header=b""), own._replace(header=header)])

    return convert


@lru_cache(maxsize=4)
def _entry_converter(reading: _Reading) -> Callable[[csa.Entry], Fragment]:
    @lru_cache(maxsize=1024)
    def convert(entry: csa.Entry) -> Fragment:
        name, vr, values = entry
        text = None if values is None else reading.charset.decode(values, vr)[0]
        return csa_entry_fragment(name, [vr, text], reading.zone, reading.parent)

    return convert
