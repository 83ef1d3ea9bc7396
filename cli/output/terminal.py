"""Showing other people's text on a terminal."""

import io
import logging
import re
import sys

# Controls, line separators, the marks that reverse the direction of what follows, and undecoded bytes.
_HARMFUL = re.compile("[\0-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]")


def harmless(text: str) -> str:
    """The text with each control character spelt out, as in \\x1b."""
    return _HARMFUL.sub(lambda found: ascii(found[0])[1:-1], text)


def harmless_json(encoded: bytes) -> str:
    """JSON escapes the first 32 controls by itself; this does the others."""
    return _HARMFUL.sub(lambda found: found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}", encoded.decode())


def tell(message: str) -> None:
    """Say something that is not a result."""
    sys.stdout.flush()
    print(harmless(message), file=sys.stderr, flush=True)


def counted(number: int, one: str, many: str | None = None) -> str:
    return f"{number:,} {one if number == 1 else many or one + 's'}"


class _Telling(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(harmless(record.getMessage()), file=sys.stderr, flush=True)


def prepare_streams() -> None:
    """Results in a pipe or a file are UTF-8 whatever the locale. A terminal gets what it can show."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        if sys.stdout.isatty():
            sys.stdout.reconfigure(errors="backslashreplace")
        else:
            sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape", newline="")
    log = logging.getLogger("dicomseek")
    log.handlers = [_Telling()]
    log.setLevel(logging.INFO)
