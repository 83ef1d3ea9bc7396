"""Settings: arguments first, then DICOMSEEK_* variables, then a TOML file."""

import codecs
import difflib
import logging
import os
import re
import tomllib
from pathlib import Path
from typing import Annotated, Any

import msgspec
import platformdirs

from dicomseek.values import times
from dicomseek.values.errors import UsageError
from dicomseek.values.text_files import decode_text

_PREFIX = "DICOMSEEK_"
_FILE_VARIABLE = _PREFIX + "CONFIG"
_INDEX_NAME = re.compile(r"[a-z0-9][a-z0-9_.-]{0,99}")

Positive = Annotated[int, msgspec.Meta(ge=1)]
AeTitle = Annotated[str, msgspec.Meta(pattern=r"^[!-\[\]-~][ -\[\]-~]{0,15}$")]
Port = Annotated[int, msgspec.Meta(ge=0, le=65535)]

log = logging.getLogger("dicomseek")


class Matching(msgspec.Struct, frozen=True, kw_only=True):
    """How one query is matched. docs/matching.md explains each option."""

    case_sensitive: bool = False
    accent_sensitive: bool = False
    fuzzy: bool = False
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

    def __post_init__(self) -> None:
        times.named_zone(self.archive_timezone)

    def with_options(self, options: dict[str, Any]) -> "Matching":
        """These options with some replaced. None leaves an option as it is."""
        values = {name: getattr(self, name) for name in Matching.__struct_fields__}
        return Matching(**values | {name: value for name, value in options.items() if value is not None})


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
    fallback_charset: str = "latin_1"
    override_charset: str | None = None
    exclude: tuple[str, ...] = ()
    kibana_url: str = "http://localhost:5601"
    source_username: str | None = None
    source_password: str | None = None
    source_token: str | None = None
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
    wado_url: Annotated[str, msgspec.Meta(pattern="^https?://[!-~]+$")] | None = None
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

    def __repr__(self) -> str:
        return f"Settings(index={self.index!r}, ...)"  # The rest may hold secrets.


_LISTS = {field.name for field in msgspec.structs.fields(Settings) if field.default == ()}


def _check_codec(name: str) -> None:
    try:
        codecs.lookup(name)
        if b"Az^\\".decode(name) == "Az^\\":
            return
    except (LookupError, ValueError):
        pass
    raise UsageError(f'"{name}" is not a character set for DICOM text. Use a name such as gbk, cp1251 or utf-8.')


def default_file() -> Path:
    return platformdirs.user_config_path("dicomseek") / "config.toml"


def load_settings(file: str | os.PathLike[str] | None = None, **given: Any) -> Settings:
    """The settings in force. An argument of None is one that was not given."""
    for name in given:
        _check_name(name, "")
    values = _from_file(file or os.environ.get(_FILE_VARIABLE)) | _from_environment()
    values |= {name: _plain(value) for name, value in given.items() if value is not None and value != ()}
    for name in _LISTS & values.keys():
        if isinstance(values[name], str):
            values[name] = [part.strip() for part in values[name].split(",") if part.strip()]
    try:
        return msgspec.convert(values, Settings, strict=False)
    except msgspec.ValidationError as error:
        cause, _, name = str(error).partition(" - at `$.")
        raise UsageError(f"The setting {name.rstrip('`')} is wrong: {cause}." if name else cause) from None


def _plain(value: Any) -> Any:
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _closest(name: str, likeness: float = 0.6) -> str | None:
    return next(iter(difflib.get_close_matches(name.lower(), Settings.__struct_fields__, 1, likeness)), None)


def _check_name(name: str, where: str) -> None:
    if name not in Settings.__struct_fields__:
        suggestion = f" Did you mean {close}?" if (close := _closest(name)) else ""
        raise UsageError(f'{where}"{name}" is not a setting.{suggestion}')


def _from_file(named: str | os.PathLike[str] | None) -> dict[str, Any]:
    path = Path(named).expanduser() if named else default_file()
    if not named and not os.path.exists(path):
        return {}
    try:
        table = tomllib.loads(decode_text(path.read_bytes()))
    except OSError as error:
        raise UsageError(f"The settings file {path} cannot be read: {error.strerror}.") from None
    except ValueError as error:
        raise UsageError(f"The settings file {path} is not TOML: {error}.") from None
    values = {name.replace("-", "_").lower(): value for name, value in table.items()}
    for name in values:
        _check_name(name, f"{path}: ")
    return values


def _from_environment() -> dict[str, Any]:
    values: dict[str, Any] = {}
    for variable, value in os.environ.items():
        if not variable.startswith(_PREFIX) or variable == _FILE_VARIABLE or not value:
            continue
        name = variable.removeprefix(_PREFIX).lower()
        if name in Settings.__struct_fields__:
            values[name] = value
        elif close := _closest(name, 0.65):
            log.warning("%s is not a setting. Did you mean %s%s?", variable, _PREFIX, close.upper())
    return values
