"""The settings in force: arguments first, then DICOMSEEK_* variables, then a TOML file."""

import difflib
import logging
import os
import tomllib
from pathlib import Path
from typing import Any

import msgspec
import platformdirs

from dicomseek.settings.errors import UsageError
from dicomseek.settings.options import Settings
from dicomseek.settings.text_files import decode_text

log = logging.getLogger("dicomseek")

_PREFIX = "DICOMSEEK_"
_FILE_VARIABLE = _PREFIX + "CONFIG"
# What Archive(...) takes besides settings.
_OTHER_ARGUMENTS = ("client", "config")
_LISTS = {field.name for field in msgspec.structs.fields(Settings) if field.default == ()}


def default_file() -> Path:
    return platformdirs.user_config_path("dicomseek") / "config.toml"


def load_settings(file: str | os.PathLike[str] | None = None, /, **given: Any) -> Settings:
    """The settings in force. An argument of None is one that was not given."""
    for name in given:
        _check_name(name, "", also_meant=_OTHER_ARGUMENTS)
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


def _closest(name: str, likeness: float = 0.6, also_meant: tuple[str, ...] = ()) -> str | None:
    """The setting whose name is most like this one, if any is alike enough."""
    alike = difflib.get_close_matches(name.lower(), Settings.__struct_fields__ + also_meant, n=1, cutoff=likeness)
    return alike[0] if alike else None


def _check_name(name: str, where: str, also_meant: tuple[str, ...] = ()) -> None:
    if name not in Settings.__struct_fields__:
        close = _closest(name, also_meant=also_meant)
        suggestion = f" Did you mean {close}?" if close else ""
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
        elif close := _closest(name, likeness=0.65):
            log.warning("%s is not a setting. Did you mean %s%s?", variable, _PREFIX, close.upper())
    return values
