"""What an instance refers to, taken from its terms where they tell, since parsing its header again costs far more."""

import re
from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import msgspec
import orjson

from dicomseek.indexer.documents.fragments import END, Fragment, members
from dicomseek.mappings.fields import LONGEST_VALUE
from dicomseek.mappings.references import REFERS_TO, target_of
from dicomseek.values.headers import references
from dicomseek.values.headers.borrowing import FUNCTIONAL_GROUPS
from dicomseek.values.headers.header import Header
from dicomseek.values.headers.identity import SERIES_UID

_TAGS = "|".join([*references.INSTANCE_TAGS, SERIES_UID])
_LAST_STEP = re.compile(rf"\.({_TAGS})=".encode())
# The same step, with the tag of its sequence, and with its UID if that is plain.
_PLAIN_MENTION = re.compile(rf'\.({_TAGS})=(?<=(.{{8}})\..{{8}}=)([0-9.]+(?="\t))?'.encode())
_SERIES_UID = SERIES_UID.encode()
_OF_NO_OBJECT = frozenset(tag.encode() for tag in references.OF_NO_OBJECT)
_IN_FORMER_VALUES = f'"{references.FORMER_VALUES}'.encode()
_FIRST_FUNCTIONAL_GROUPS = rb"%b\"%b\":" % (END, FUNCTIONAL_GROUPS[0].encode())
_LENGTH_OF_A_TAG = 8
_decode_members = msgspec.json.Decoder(dict[str, msgspec.Raw]).decode


class _Mention(NamedTuple):
    """The term of a UID in a sequence."""

    sequence_path: str
    tag: str
    uid: str

    @property
    def sequence(self) -> str:
        return self.sequence_path[-_LENGTH_OF_A_TAG:]


def references_member(whole: Fragment, sequence_terms: tuple[bytes, ...]) -> bytes:
    """The JSON member for the field of references, or nothing if the header has none."""
    terms = b"".join(sequence_terms)
    mentions = _PLAIN_MENTION.findall(terms)
    if not mentions:
        return b""
    if any(tag == _SERIES_UID or not uid for tag, _, uid in mentions) or _IN_FORMER_VALUES in terms:
        targets = _targets_by_paths(whole)
    else:
        targets = {uid.decode() for _, sequence, uid in mentions if sequence not in _OF_NO_OBJECT}
    return members({REFERS_TO: sorted(targets)}) if targets else b""


def _targets_by_paths(whole: Fragment) -> set[str]:
    """The targets of any header, also if it takes the whole path of a mention to tell whether that is one."""
    instances = []
    series = []
    for mention in _mentions(whole.terms):
        if mention.tag == SERIES_UID:
            if mention.sequence in references.OF_SERIES:
                series.append(mention)
        elif mention.sequence not in references.OF_NO_OBJECT:
            instances.append(mention)
    targets = {mention.uid for mention in instances}
    if series and _may_name_a_whole_series(series, instances):
        found = references.references_in(_part_with(series, whole))
        of_series = (target_of(reference) for reference in found if reference.is_of_a_series)
        targets.update(target for target in of_series if len(target) <= LONGEST_VALUE)
    return targets


def _part_with(mentions: list[_Mention], whole: Fragment) -> Header:
    """The header with at least its series' UID and the sequences that hold the mentions.

    The functional groups are most of an enhanced header, and seldom name a series.
    """
    wanted = {mention.sequence_path.partition(".")[0] for mention in mentions}
    before_groups = whole.header[: whole.header.find(_FIRST_FUNCTIONAL_GROUPS)]
    try:
        unparsed = _unparsed_members(before_groups)
    except msgspec.DecodeError:  # Those groups lie in a sequence.
        unparsed = {}
    if not wanted <= unparsed.keys() or SERIES_UID not in unparsed:
        unparsed = _unparsed_members(whole.header[:-1])
    if not wanted <= unparsed.keys():  # A private sequence has another name in a term.
        wanted = set(unparsed)
    wanted |= {SERIES_UID} & unparsed.keys()
    return {tag: orjson.loads(memoryview(unparsed[tag])) for tag in wanted}


def _unparsed_members(escaped_members: bytes) -> dict[str, msgspec.Raw]:
    return _decode_members(orjson.loads(b'"{%b}"' % escaped_members.replace(END, b",")))


def _mentions(terms: bytes) -> Iterator[_Mention]:
    for step in _LAST_STEP.finditer(terms):
        start = terms.rfind(END, 0, step.start()) + 1
        term = orjson.loads(terms[start : terms.index(END, step.end())])
        sequence_path, _, uid = term.partition(step[0].decode())
        if not sequence_path.startswith(references.FORMER_VALUES):
            yield _Mention(sequence_path, step[1].decode(), uid)


def _may_name_a_whole_series(series: list[_Mention], instances: list[_Mention]) -> bool:
    """Whether some item may name a series and none of its instances. Terms do not tell the items of one path apart."""
    paths_of_instances = {mention.sequence_path for mention in instances}
    for path, series_count in Counter(mention.sequence_path for mention in series).items():
        if series_count > 1 or not any(below.startswith(path) for below in paths_of_instances):
            return True
    return False
