"""Telling the kind of a list's file by its bytes, and opening it within the limits."""

import io
import zipfile

from dicomseek.query.lists import delimited, ods, xls, xlsx
from dicomseek.query.lists.sheets import Sheet
from dicomseek.settings.errors import UsageError
from dicomseek.settings.text_files import encoding_of

LARGEST_FILE = 64 << 20
_LARGEST_UNPACKED = 512 << 20
_OLD_EXCEL = b"\xd0\xcf\x11\xe0"
_ZIP = b"PK\3\4"


def sheets_of(data: bytes, code_page: str | None) -> list[Sheet]:
    """The sheets of a workbook, or a text's readings under each separator. Raises ValueError."""
    if len(data) > LARGEST_FILE:
        raise ValueError(f"it is larger than the limit of {LARGEST_FILE >> 20} MB")
    if data.startswith(_OLD_EXCEL):
        return _of_old_excel(data)
    if data.startswith(_ZIP):
        return _of_zip(data)
    try:
        text = data.decode(code_page or encoding_of(data), "surrogateescape")
    except UnicodeError:
        raise ValueError(f"it is not in {code_page or 'UTF-8 or UTF-16'}. Save it as CSV UTF-8") from None
    return delimited.sheets_of(text.removeprefix("\ufeff"))


def _of_old_excel(data: bytes) -> list[Sheet]:
    try:
        return xls.sheets_of(data)
    except UsageError:
        raise
    except Exception:  # Whatever the parser raises.
        raise ValueError(
            "it is a damaged old .xls file, or has a password. Save it as XLSX or CSV, with none"
        ) from None


def _of_zip(data: bytes) -> list[Sheet]:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as packed:
            if sum(member.file_size for member in packed.infolist()) <= _LARGEST_UNPACKED:
                return ods.sheets_of(packed) if ods.CONTENT in packed.namelist() else xlsx.sheets_of(data, packed)
    except UsageError:
        raise
    except Exception:  # Whatever the parsers raise.
        raise ValueError(
            "it is a ZIP file, but no whole XLSX or ODS workbook, or it has a password. Save it as XLSX or CSV"
        ) from None
    raise ValueError(f"it unpacks to more than the limit of {_LARGEST_UNPACKED >> 20} MB")
