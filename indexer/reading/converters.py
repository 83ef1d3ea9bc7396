"""For each element, the quickest function that turns its values into fragments.

Files from different scanners have mostly the same elements, so they share these functions.
"""

from dataclasses import dataclass
from datetime import tzinfo
from functools import lru_cache, partial

from dicomseek.indexer.documents.fragments import EMPTY, Fragment, fragment_of
from dicomseek.indexer.reading.csa_values import csa_converter
from dicomseek.indexer.reading.plain_values import Convert, plain_converter
from dicomseek.mappings.fields import Place
from dicomseek.values.codecs import decoding
from dicomseek.values.codecs.decoding import Context
from dicomseek.values.dictionary import attributes
from dicomseek.values.headers.exclusions import Exclusions
from dicomseek.values.headers.header import Header, attribute_at

_LONGEST_REMEMBERED = 128


@dataclass(frozen=True, slots=True, eq=False)
class Setting:
    """All that the fragment of an element depends on, besides its own bytes and its private creator."""

    context: Context
    zone: tzinfo | None
    exclusions: Exclusions
    parent: Place | None
    """The sequence that the element is in."""


@lru_cache(maxsize=2048)
def setting_of(context: Context, zone: tzinfo | None, exclusions: Exclusions, parent: Place | None) -> Setting:
    """One object for equal settings, so that the caches below can compare them by identity."""
    return Setting(context, zone, exclusions, parent)


@lru_cache(maxsize=6144)
def converter_of(setting: Setting, tag: str, vr: str | None, creator: str) -> Convert:
    """The function from any value of this element to its fragment. `creator` is empty if it has none."""
    in_general = partial(general_fragment, setting, tag, vr, creator)
    creators = _creators(tag, creator)
    attribute = attribute_at(tag, creators)
    if attributes.may_be_csa(tag):
        if setting.exclusions.names:
            return in_general
        return csa_converter(tag, vr, setting.context, creators, setting.parent, setting.zone, in_general)
    if vr == "UN" or (setting.exclusions.names and setting.exclusions.covers(attribute)):
        return in_general
    plain = plain_converter(tag, attribute, vr, setting.context, creators, setting.parent, setting.zone, in_general)
    return plain or in_general


def general_fragment(setting: Setting, tag: str, vr: str | None, creator: str, value: bytes | None) -> Fragment:
    """The fragment of any element. `value` is None for bulk data."""
    if value is None or len(value) <= _LONGEST_REMEMBERED:
        return _remembered_fragment(setting, tag, vr, creator, value)
    return _fragment(setting, tag, vr, creator, value)


def _fragment(setting: Setting, tag: str, vr: str | None, creator: str, value: bytes | None) -> Fragment:
    creators = _creators(tag, creator)
    element = decoding.decode(tag, vr, value, setting.context, creators)
    kept = setting.exclusions.applied({tag: element}, creators)
    return fragment_of(kept, setting.zone, creators, setting.parent) if kept else EMPTY


_remembered_fragment = lru_cache(maxsize=2048)(_fragment)


def _creators(tag: str, creator: str) -> Header:
    return {attributes.creator_tag(tag): ["LO", creator]} if creator else {}
