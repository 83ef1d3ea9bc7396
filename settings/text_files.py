"""Text files as editors and shells save them."""

import codecs


def encoding_of(start: bytes) -> str:
    """The Unicode encoding of a file that begins with ASCII, with or without a byte-order mark."""
    if start.startswith((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE)):
        return "utf_32"
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf_16"
    if start[:1] == b"\0":
        return "utf_16_be"
    return "utf_16_le" if start[1:2] == b"\0" else "utf_8_sig"


def decode_text(data: bytes) -> str:
    """The text of a file, with \\n for every kind of line end. Raises ValueError."""
    try:
        text = data.decode(encoding_of(data))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise ValueError(f"line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8") from None
    return text.replace("\r\n", "\n").replace("\r", "\n")
