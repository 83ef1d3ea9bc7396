"""Transfer syntaxes, and the media types of their frames (PS3.18 8.7.3.5)."""

IMPLICIT = "1.2.840.10008.1.2"
EXPLICIT = "1.2.840.10008.1.2.1"
BIG_ENDIAN = "1.2.840.10008.1.2.2"
NATIVE = (IMPLICIT, EXPLICIT, BIG_ENDIAN)
OCTETS = "application/octet-stream"

_COMPRESSED = "1.2.840.10008.1.2.4."
_ENDINGS = {
    "image/jpeg": range(50, 71),
    "image/jls": (80, 81),
    "image/jp2": (90, 91),
    "image/jpx": (92, 93),
    "video/mpeg": (100, 101),
    "video/mp4": range(102, 109),
    "image/jxl": (110, 111, 112),
    "image/jphc": (201, 202, 203),
}
_MEDIA_TYPES = {f"{_COMPRESSED}{ending}": media for media, endings in _ENDINGS.items() for ending in endings}
_MEDIA_TYPES["1.2.840.10008.1.2.5"] = "image/dicom-rle"
DECODED = ("1.2.840.10008.1.2.5", *(f"{_COMPRESSED}{ending}" for ending in (50, 57, 70, 80, 81, 90, 91, 201, 202, 203)))
"""Those that the extra `images` decodes. Of JPEG Extended it decodes only 8 bits."""
ALWAYS_LOSSY = (f"{_COMPRESSED}50", f"{_COMPRESSED}51")


def media_type_of(syntax: str) -> str:
    """Returns the media type of a syntax's frames. A video syntax that ends in .1 has that of the one without."""
    return _MEDIA_TYPES.get(syntax) or _MEDIA_TYPES.get(syntax.removesuffix(".1"), OCTETS)
