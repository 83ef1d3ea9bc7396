"""Time zones by name or by offset."""

import re
from datetime import UTC, timedelta, timezone, tzinfo
from functools import lru_cache

from dicomseek.settings.errors import UsageError

_OFFSET = re.compile(r"([+-])(\d\d)([0-5]\d)", re.ASCII)


@lru_cache(maxsize=256)
def offset_zone(text: str) -> tzinfo | None:
    """The zone of an offset such as -0500; None if it is not one."""
    if not (found := _OFFSET.fullmatch(text.strip())):
        return None
    minutes = (int(found[2]) * 60 + int(found[3])) * (-1 if found[1] == "-" else 1)
    return timezone(timedelta(minutes=minutes)) if -12 * 60 <= minutes <= 14 * 60 else None


@lru_cache(maxsize=64)
def named_zone(name: str) -> tzinfo:
    if name == "UTC":
        return UTC
    import zoneinfo

    try:
        return offset_zone(name) or zoneinfo.ZoneInfo(name)
    except (zoneinfo.ZoneInfoNotFoundError, ValueError, OSError):
        raise UsageError(f'"{name}" is no time zone. Give an IANA name such as Europe/Berlin.') from None
