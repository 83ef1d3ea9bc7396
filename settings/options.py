"""Everything that can be set, with its default and its checks."""

import codecs
import re
from typing import Annotated, Any

import msgspec

from dicomseek.settings import zones
from dicomseek.settings.errors import UsageError
from dicomseek.settings.peers import Peer, peer_of

_INDEX_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,99}")
VIEWER_FIELDS = ("PatientID", "StudyInstanceUID", "SeriesInstanceUID")

Positive = Annotated[int, msgspec.Meta(ge=1)]
AeTitle = Annotated[str, msgspec.Meta(pattern=r"^[!-\[\]-~][ -\[\]-~]{0,15}$")]
Url = Annotated[str, msgspec.Meta(pattern="^https?://[!-~]+$")]
Port = Annotated[int, msgspec.Meta(ge=0, le=65535)]


class Matching(msgspec.Struct, frozen=True, kw_only=True):
    """How one query is matched. docs/matching.md explains each option."""

    case_sensitive: bool = False
    accent_sensitive: bool = False
    fuzzy: bool = False
    fuzzy_level: int = 3
    literal: bool = False
    combined_datetime: bool = False
    empty_value_matching: bool = False
    multiple_value_matching: bool = False
    timezone_adjustment: bool | None = None
    """None: on, except in a C-FIND that did not negotiate it."""
    text_ignore_case: bool = False
    text_ignore_accents: bool = False
    empty_matches_any: bool = False
    archive_timezone: str = "UTC"
    functional_groups: bool | None = None
    """None: on, except over C-FIND and QIDO-RS."""
    include_rejected: bool = False
    hide_rejected_for_quality: bool = True
    remarks: bool = True

    def __post_init__(self) -> None:
        zones.named_zone(self.archive_timezone)
        if self.fuzzy_level not in (1, 2, 3):
            raise UsageError("fuzzy_level is 1 for spellings and scripts, 2 to add sounds, or 3 to add slips.")

    def with_options(self, options: dict[str, Any]) -> "Matching":
        """These options with some replaced. None leaves an option as it is."""
        values = {name: getattr(self, name) for name in Matching.__struct_fields__}
        return Matching(**values | {name: value for name, value in options.items() if value is not None})

    def for_the_standard(self) -> "Matching":
        """These options for C-FIND and QIDO-RS, where functional groups are off unless they were turned on."""
        return self.with_options({"functional_groups": bool(self.functional_groups)})


class Settings(Matching, frozen=True, kw_only=True):
    """Everything that can be set. docs/settings.md explains each setting."""

    index: str = "dicom"
    url: str | None = None
    username: str = "elastic"
    password: str | None = None
    api_key: str | None = None
    ca_cert: str | None = None
    shards: Positive | None = None
    replicas: Annotated[int, msgspec.Meta(ge=0)] | None = None
    data_dir: str | None = None
    engine_port: Port | None = None
    engine_heap: Annotated[str, msgspec.Meta(pattern="^[0-9]+[mMgG]$")] = "1g"
    workers: Positive | None = None
    max_requests: Positive | None = None
    fallback_charset: str = "latin_1"
    override_charset: str | None = None
    exclude: tuple[str, ...] = ()
    skip: tuple[str, ...] = ()
    kibana_url: str = "http://localhost:5601"
    source_username: str | None = None
    source_password: str | None = None
    source_token: str | None = None
    source_token_command: str | None = None
    source_token_url: Url | None = None
    source_client_id: str | None = None
    source_client_secret: str | None = None
    source_scope: str | None = None
    source_aws_region: str | None = None
    source_ca_cert: str | None = None

    # For `dicomseek serve`; docs/serving.md explains them.
    host: str = "127.0.0.1"
    dicom: bool = True
    dicom_port: Port = 11112
    http: bool = True
    http_port: Port = 8080
    ae_title: AeTitle = "DICOMSEEK"
    retrieve_ae_title: AeTitle | None = None
    strict_hierarchy: bool = False
    wado_url: Url | None = None
    retrieve: bool = False
    retrieve_from: tuple[str, ...] = ()
    destinations: tuple[str, ...] = ()
    viewer_url: str | None = None
    empty_as_200: bool = False
    token: str | None = None
    users: tuple[Annotated[str, msgspec.Meta(pattern="^[^:]+:.")], ...] = ()
    allowed_ae_titles: tuple[AeTitle, ...] = ()
    allowed_addresses: tuple[str, ...] = ()
    allowed_hosts: tuple[str, ...] = ()
    cors_origins: tuple[Annotated[str, msgspec.Meta(pattern="^https?://[^*]+$")], ...] = ()
    allow_anonymous: bool = False
    tls_cert: str | None = None
    tls_key: str | None = None
    tls_client_ca: str | None = None
    dicom_tls: bool = True
    max_connections: Positive = 64
    idle_seconds: Positive = 60
    audit_log: str | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if not _INDEX_NAME.fullmatch(self.index):
            raise UsageError(f'"{self.index}" cannot name an index. Use lower-case letters, digits, "-", "_" and "."')
        for codec in filter(None, (self.fallback_charset, self.override_charset)):
            _check_codec(codec)
        if self.viewer_url:
            _check_viewer_url(self.viewer_url)
        if len({peer.title for peer in self.destination_peers}) < len(set(self.destinations)):
            raise UsageError("Two destinations have the same AE title.")
        if len(self._archive_peers) > 1:
            raise UsageError("retrieve_from takes only one archive of the form AE@HOST:PORT.")

    @property
    def destination_peers(self) -> list[Peer]:
        return [peer_of(destination, "A destination") for destination in self.destinations]

    @property
    def relayed_to(self) -> Peer | None:
        """The archive that C-MOVE and C-GET are passed on to."""
        return next(iter(self._archive_peers), None)

    @property
    def serves_files(self) -> bool:
        """Whether WADO is served, from the indexed files or from a DICOMweb archive."""
        return self.retrieve or len(self.retrieve_from) > len(self._archive_peers)

    @property
    def retrieves(self) -> bool:
        """Whether any kind of retrieval is on."""
        return self.retrieve or bool(self.retrieve_from)

    @property
    def title_to_retrieve_from(self) -> str | None:
        return self.ae_title if self.retrieves else self.retrieve_ae_title

    @property
    def _archive_peers(self) -> list[Peer]:
        what = "retrieve_from, unless it is an http or https URL,"
        return [peer_of(archive, what) for archive in self.retrieve_from if not re.match("(?i)https?://", archive)]

    def __repr__(self) -> str:
        return f"Settings(index={self.index!r}, ...)"  # The rest may hold secrets.


def _check_viewer_url(template: str) -> None:
    if not re.match(r"(?i)/|(?!javascript:|data:|vbscript:)[a-z][a-z0-9+.-]*:", template):
        raise UsageError("viewer_url must be a URL, such as https://host/viewer?StudyInstanceUIDs={StudyInstanceUID}.")
    names = set(re.findall(r"\{(\w*)\}", template))
    if not names or not names <= set(VIEWER_FIELDS):
        raise UsageError(f"viewer_url takes one or more of {', '.join(f'{{{name}}}' for name in VIEWER_FIELDS)}.")


def _check_codec(name: str) -> None:
    """Raise unless Python has the codec, and it leaves ASCII letters and DICOM's separators as they are."""
    try:
        codecs.lookup(name)
        if b"Az^\\".decode(name) == "Az^\\":
            return
    except (LookupError, ValueError):
        pass
    raise UsageError(f'"{name}" is not a character set for DICOM text. Use a name such as gbk, cp1251 or utf-8.')
