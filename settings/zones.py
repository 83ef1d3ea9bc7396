"""Time zones by name or by offset."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache

from dicomseek.settings.errors import UsageError

_OFFSET = re.compile(r"([+-])(\d\d)([0-5]\d)", re.ASCII)
_LEAST_OFFSET = timedelta(hours=-12)
_GREATEST_OFFSET = timedelta(hours=14)


@lru_cache(maxsize=256)
def offset_zone(text: str) -> tzinfo | None:
    """The zone of an offset such as -0500; None if it is not one."""
    found = _OFFSET.fullmatch(text.strip())
    if not found:
        return None
    sign, hours, minutes = found.groups()
    offset = timedelta(hours=int(hours), minutes=int(minutes))
    if sign == "-":
        offset = -offset
    return timezone(offset) if _LEAST_OFFSET <= offset <= _GREATEST_OFFSET else None


@lru_cache(maxsize=64)
def named_zone(name: str) -> tzinfo:
    """The zone of an IANA name or of an offset."""
    if name == "UTC":
        return UTC
    import zoneinfo

    try:
        return offset_zone(name) or zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f'"{name}" is no time zone. Give an IANA name such as Europe/Berlin.') from None
