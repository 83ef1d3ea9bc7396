"""The conformance statement, from the settings in force and from the folding code itself."""

import unicodedata
from collections import defaultdict
from importlib import metadata
from pathlib import Path

from dicomseek.settings.options import Settings
from dicomseek.values.text import charsets
from dicomseek.values.text.folding import ICU_VERSION, Folding, fold

_WILD_CARDS = (
    "a pattern covers one whole group, so `*` crosses `^` but never `=`. No `*` is implied. Trailing components that "
    "are only `*` also match a name without them. `?` is one stored character or one folded one."
)
_TIMEZONE = {
    None: "Off in C-FIND; elsewhere on if (0008,0201) is given",
    True: "On if (0008,0201) is given",
    False: "Off",
}
_ACCENTS_IGNORED = (
    "ignored, with strokes and Arabic and Hebrew vowel points. Kana voicing marks, Cyrillic short i, and Thai and "
    "Indic signs count."
)
_OTHER_LEVELS = "As a deviation, Study Root also takes the level PATIENT, and INSTANCE and IMAGES mean IMAGE."
_RETRIEVE_CLASSES = """\
| Patient Root Query/Retrieve Information Model - MOVE | 1.2.840.10008.5.1.4.1.2.1.2 | As for FIND |
| Patient Root Query/Retrieve Information Model - GET | 1.2.840.10008.5.1.4.1.2.1.3 | As for FIND |
| Study Root Query/Retrieve Information Model - MOVE | 1.2.840.10008.5.1.4.1.2.2.2 | As for FIND |
| Study Root Query/Retrieve Information Model - GET | 1.2.840.10008.5.1.4.1.2.2.3 | As for FIND |
"""


def statement(settings: Settings) -> str:
    """The statement as Markdown: conformance.md with its blanks filled in."""
    on_or_off = {
        name: "On" if getattr(settings, name) else "Off"
        for name in ("combined_datetime", "fuzzy", "empty_value_matching", "multiple_value_matching")
    }
    ignored_in_text = _ignored_in_text(settings)
    deviations = {
        "An empty stored value of a Required Key matches no value (C.2.2.1.2).": not settings.empty_matches_any,
        f"Descriptive text is matched ignoring {ignored_in_text}.": ignored_in_text,
        "A key also matches in functional groups, and under equivalent attributes.": settings.functional_groups,
        "`*` and `?` are plain text, so there is no wild card matching.": settings.literal,
        f"Instances are read as {settings.override_charset}, whatever they declare.": settings.override_charset,
    }
    return _template("conformance.md").format(
        version=metadata.version("dicomseek"),
        ae_title=settings.ae_title,
        retrieve_ae_title=settings.title_to_retrieve_from or "empty, as no archive has been named",
        retrieve_url=_retrieve_url(settings),
        retrieval="It sends them from where they lie." if settings.retrieves else "Retrieval is off.",
        retrieve_classes=_RETRIEVE_CLASSES if settings.retrieves else "",
        retrieve_services=_retrieve_services(settings) if settings.retrieves else "",
        levels="Other levels are refused." if settings.strict_hierarchy else _OTHER_LEVELS,
        no_match="200 and an empty list (a deviation)" if settings.empty_as_200 else "204",
        connections=settings.max_connections,
        idle_seconds=settings.idle_seconds,
        tls=_tls(settings),
        relational="Off in C-FIND: the hierarchical form is demanded" if settings.strict_hierarchy else "On",
        timezone=_TIMEZONE[settings.timezone_adjustment],
        empty_rule=(
            "An empty or absent Required Key matches any key."
            if settings.empty_matches_any
            else "An empty or absent stored value matches only universal and empty value matching."
        ),
        case="significant." if settings.case_sensitive else "ignored, by Unicode full case folding.",
        accents="significant." if settings.accent_sensitive else _ACCENTS_IGNORED,
        forms="significant." if settings.accent_sensitive else "ignored (half-width kana, Arabic and final forms).",
        wild_cards="none; `*` and `?` are text." if settings.literal else _WILD_CARDS,
        text="exact, and sensitive to case and accents" + (", except as in section 6." if ignored_in_text else "."),
        archive_timezone=settings.archive_timezone,
        deviations="\n".join(f"- {text}" for text, applies in deviations.items() if applies),
        fallback=settings.fallback_charset,
        icu=ICU_VERSION,
        byte_tables=_byte_tables(Folding.of(case=not settings.case_sensitive, accents=not settings.accent_sensitive)),
        **on_or_off,
    )


def _template(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


def _ignored_in_text(settings: Settings) -> str:
    ignored = []
    if settings.text_ignore_case:
        ignored.append("case")
    if settings.text_ignore_accents:
        ignored.append("accents")
    return " and ".join(ignored)


def _retrieve_url(settings: Settings) -> str:
    if settings.serves_files:
        return "ours"
    if settings.wado_url:
        return f"under {settings.wado_url}"
    return "not returned"


def _tls(settings: Settings) -> str:
    if not settings.tls_cert:
        return "Off"
    return "On" if settings.dicom_tls else "On, for HTTP only"


def _retrieve_services(settings: Settings) -> str:
    archive = settings.relayed_to
    if archive:
        source = f"Requests are passed on to {archive.title} in Study Root, at IMAGE level, for each series."
        destinations = "those that the archive knows"
    else:
        source = "Instances are read from the indexed files."
        destinations = "none"
    if settings.destination_peers:
        destinations = ", ".join(peer.title for peer in settings.destination_peers)
    return _template("conformance_retrieval.md").format(
        dimse_source=source,
        destinations=destinations,
        relational="" if settings.strict_hierarchy else ", and is allowed without asking",
        wado="on" if settings.serves_files else "off",
    )


def equivalents(codec: str, folding: Folding) -> dict[str, list[int]]:
    """For each base letter, the bytes of a single-byte set that match it, where that is more than its own."""
    found: defaultdict[str, list[int]] = defaultdict(list)
    for byte in range(0x20, 0x100):
        character = bytes([byte]).decode(codec, "ignore")
        if character and unicodedata.category(character)[0] in "LM":
            found[fold(character, folding)].append(byte)
    return {
        base: codes
        for base, codes in sorted(found.items())
        if codes[-1] > 0x7F and (len(codes) > 1 or bytes(codes).decode(codec) != base)
    }


def _shown(byte: int, codec: str) -> str:
    """The byte as the standard writes it, column/row, and its character."""
    column, row = divmod(byte, 16)
    return f"{column:02}/{row:02} {bytes([byte]).decode(codec)}"


def _byte_tables(folding: Folding) -> str:
    if not folding:
        return "In person names, each byte matches only its own character."
    parts = [
        "The bytes that match each base letter in a person name (CP-325), as column/row. Others match only themselves."
    ]
    if Folding.CASE in folding:
        parts[0] += " The letters of ASCII match their other case in every set."
    for term, codec in charsets.single_byte_sets().items():
        rows = [
            f"| {base or '(nothing)'} | {', '.join(_shown(byte, codec) for byte in codes)} |"
            for base, codes in equivalents(codec, folding).items()
        ]
        parts += [f"### {term}", "\n".join(["| Base | Bytes |", "|---|---|", *rows]) if rows else "None."]
    return "\n\n".join(parts)
