"""Pictures for the demo's made-up studies: a few ellipses, as in a scanner's test phantom."""

import io
import struct
import zipfile
from functools import cache
from pathlib import Path

from dicomseek.cli.demo_data.made_up import header_with, made_up_instances
from dicomseek.retrieve.conversion import file_start
from dicomseek.retrieve.syntaxes import EXPLICIT
from dicomseek.values.codecs import encoding
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import INSTANCE_UID
from dicomseek.values.text.charsets import Repertoire

_SOP_CLASS_UID = "00080016"
_MODALITY = "00080060"
_BODY_PART_EXAMINED = "00180015"
_INSTANCE_NUMBER = "00200013"
_PIXEL_DATA = (0x7FE0, 0x0010)

_SIDE = 192
# Each is drawn over those before it: its center and radii as shares of half the side, and its brightness.
_HEAD = [(0, 0, 0.72, 0.9, 240), (0, 0, 0.65, 0.83, 95), (-0.14, -0.05, 0.08, 0.3, 35), (0.14, -0.05, 0.08, 0.3, 35)]
_CHEST = [(0, 0, 0.92, 0.66, 110), (-0.42, 0, 0.32, 0.46, 15), (0.42, 0, 0.32, 0.46, 15), (0.1, -0.15, 0.26, 0.24, 140)]
_BELLY = [(0, 0, 0.9, 0.68, 80), (-0.36, -0.1, 0.4, 0.4, 135), (0.5, 0.15, 0.17, 0.24, 150), (0.2, -0.3, 0.2, 0.14, 25)]
_KNEE = [(0, 0, 0.66, 0.74, 90), (-0.22, 0.1, 0.24, 0.34, 215), (0.22, 0.1, 0.24, 0.34, 215), (0, -0.48, 0.2, 0.1, 200)]
_SPINE = (0, 0.44, 0.12, 0.12, 245)
_SHAPES = {"HEAD": _HEAD, "BRAIN": _HEAD, "KNEE": _KNEE, "CHEST": [*_CHEST, _SPINE]}
_GREY = {"SamplesPerPixel": 1, "PhotometricInterpretation": "MONOCHROME2", "Rows": _SIDE, "Columns": _SIDE}
_BYTES = {"BitsAllocated": 8, "BitsStored": 8, "HighBit": 7, "PixelRepresentation": 0}


def write_bundle(path: Path) -> None:
    """Write a ZIP of all the made-up instances. An identical file is left alone, so it is not indexed again."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as bundle:
        for header in made_up_instances():
            name = zipfile.ZipInfo(f"{text_of(header, INSTANCE_UID)}.dcm", (2024, 1, 1, 0, 0, 0))
            bundle.writestr(name, _file_of(header), zipfile.ZIP_DEFLATED)
    if not path.exists() or path.read_bytes() != data.getvalue():
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(data.getvalue())


def _file_of(header: Header) -> bytes:
    start = file_start(text_of(header, _SOP_CLASS_UID), text_of(header, INSTANCE_UID), EXPLICIT)
    pixels = b""
    if text_of(header, _MODALITY) != "SR":
        picture = _picture(text_of(header, _BODY_PART_EXAMINED), int(text_of(header, _INSTANCE_NUMBER)))
        header = header | header_with(**_GREY, **_BYTES)
        pixels = struct.pack("<HH2sxxL", *_PIXEL_DATA, b"OB", len(picture)) + picture
    return start + encoding.encode(header, Repertoire.declared("ISO_IR 192"), explicit=True) + pixels


@cache
def _picture(body_part: str, number: int) -> bytes:
    """The pixels of one slice. The shapes grow a little with the slice's number."""
    pixels = bytearray(_SIDE * _SIDE)
    scale = _SIDE / 2 * (0.76 + 0.08 * number)
    for *measures, brightness in _SHAPES.get(body_part, [*_BELLY, _SPINE]):
        x, y, width, height = (round(share * scale) for share in measures)
        for row in range(1 - height, height):
            half = round(width * (1 - (row / height) ** 2) ** 0.5)
            middle = (_SIDE // 2 + y + row) * _SIDE + _SIDE // 2 + x
            pixels[middle - half : middle + half] = bytes([int(brightness)]) * (2 * half)
    return bytes(pixels)
