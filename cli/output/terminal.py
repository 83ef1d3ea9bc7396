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
    """The JSON as text, with every control character escaped. JSON itself escapes only the first 32."""
    return _HARMFUL.sub(lambda found: found[0] if found[0] == "\n" else f"\\u{ord(found[0]):04x}", encoded.decode())


def tell(message: str) -> None:
    """Print a message that is not a result, on stderr."""
    sys.stdout.flush()
    print(harmless(message), file=sys.stderr, flush=True)


def counted(number: int, singular: str, plural: str | None = None) -> str:
    """The number with its noun, as in "1 file" and "2,000 files"."""
    if number == 1:
        return f"1 {singular}"
    return f"{number:,} {plural or singular + 's'}"


class _Telling(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        print(harmless(record.getMessage()), file=sys.stderr, flush=True)


def prepare_streams() -> None:
    """Set the encoding of stdout, and send the log to stderr.

    Results in a pipe or a file are UTF-8 whatever the locale. A terminal gets what it can show.
    """
    if isinstance(sys.stdout, io.TextIOWrapper):
        if sys.stdout.isatty():
            sys.stdout.reconfigure(errors="backslashreplace")
        else:
            sys.stdout.reconfigure(encoding="utf-8", errors="surrogateescape", newline="")
    log = logging.getLogger("dicomseek")
    log.handlers = [_Telling()]
    log.setLevel(logging.INFO)
