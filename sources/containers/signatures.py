"""Tables of the files that are not read: those that may hold DICOM and must be named, and mere clutter.

A signature is a regular expression that matches at the start of a file.
"""

import re


def _at(offset: int, pattern: bytes) -> bytes:
    return b".{%d}(?:%b)" % (offset, pattern)


def _compiled(table: dict[bytes, str]) -> dict[re.Pattern[bytes], str]:
    return {re.compile(pattern, re.DOTALL): meaning for pattern, meaning in table.items()}


def _closed(what: str, way_out: str) -> str:
    return f"it is {what}, which may hold DICOM files and cannot be read in place. {way_out}"


_MOUNT = "Mount it or unpack it with `7z x`"
SEVEN_ZIP = _closed("a 7z bundle", "Unpack it with `7z x`")
RAR = _closed("a RAR bundle", "Unpack it with `unrar x`")
CABINET = _closed("a Windows cabinet", "Unpack it with `cabextract`")
SPLIT_ZIP = _closed("a part of a split ZIP", "Join the parts with `zip -s 0 NAME.zip --out whole.zip`")
DMG = _closed("a DMG disk image", _MOUNT)
VIRTUAL_DISK = _closed("the disk of a virtual machine", _MOUNT)
EMBEDDED = "it holds a DICOM file inside a format that cannot be read. Take the DICOM files out"
WRAPPED_XML = "it holds DICOM XML behind or inside something else. Save the data sets alone"
WRAPPED_JSON = "it holds DICOM JSON behind or inside something else. Save the data sets alone"
_DISK = _closed("a disk image", _MOUNT)
_ENCRYPTED = _closed("an encrypted file", "Decrypt it")
_PGP = _closed("a PGP message", "Decrypt it with `gpg -d`")

# Four entries, each of which starts with whether it is the one to boot from.
_PARTITION_TABLE = _at(446, rb"(?:[\0\x80].{15}){4}\x55\xaa")
_CMS_ENVELOPE = rb"\x06(?:\x09\x2a\x86\x48\x86\xf7\x0d\x01\x07\x03|\x0b\x2a\x86\x48\x86\xf7\x0d\x01\x09\x10\x01\x17)"
_PGP_WITH_A_PASSWORD = rb"[\x8c\xc3][\x04-\x50](?:\x04[\x01-\x0d][\0\x01\x03]|\x05[\x07-\x09][\x01-\x03]\x03)"
_PGP_WITH_A_KEY = rb"(?:\x84.|\x85[\x01-\x04].|\xc1[\xc0-\xc3]?.)\x03.{8}[\x01\x02\x10\x12]"

CLOSED = _compiled(
    {
        rb"7z\xbc\xaf\x27\x1c": SEVEN_ZIP,
        rb"Rar!\x1a\x07": RAR,
        rb"MSCF\0\0\0\0": CABINET,
        rb"\x1f\x9d[\x89-\x90]": _closed("a file of `compress`", "Unpack it with `gzip -d`"),
        rb"LZIP[\0\x01]": _closed("an lzip file", "Unpack it with `lzip -d`"),
        rb"\x89LZO\0": _closed("an lzop file", "Unpack it with `lzop -d`"),
        rb"\x02\x21\x4c\x18": _closed("an LZ4 file in the legacy format", "Unpack it with `lz4 -d`"),
        rb"\xff\x06\0\0(?:sNaPpY|S2sTwO)": _closed("a Snappy file", "Unpack it"),
        rb"LRZI\0|BZ3v1|7kSt|zPQ[\x01\x02]|bvx[12n-]|pbz[xe]|AA01": _closed("a compressed file", "Unpack it"),
        rb"xar!\0|..-l[hz][0-7ds]-|\x60\xea..[\x1e-\x22]|.{7}\*\*ACE\*\*|StuffIt |SIT!|ZOO \d.\d\d Archive": _closed(
            "a bundle of a rare kind", "Unpack it with `7z x` or `unar`"
        ),
        rb"\x71\xc7.{24}[ -~]+\0": _closed("a big-endian cpio bundle", "Unpack it with `cpio -id`"),
        rb"MSWIM\0\0\0|WLPWM\0\0\0": _closed("a WIM image", "Unpack it with `7z x`"),
        rb"hsqs|sqsh": _closed("a SquashFS image", "Unpack it with `unsquashfs`"),
        rb"conectix|vhdxfile|KDMV|QFI\xfb|<<< [ -~]+ Disk Image >>>": VIRTUAL_DISK,
        _at(32769, rb"CD001|BEA01") + rb"|\0\xff{10}\0": _closed("an image of a CD or DVD (ISO 9660 or UDF)", _MOUNT),
        _PARTITION_TABLE + b"|" + _at(3, rb"NTFS    |EXFAT   ") + b"|" + _at(512, b"EFI PART"): _DISK,
        _at(54, rb"FAT1[26]   ") + b"|" + _at(82, b"FAT32   ") + b"|" + _at(32, b"NXSB") + b"|XFSB": _DISK,
        _at(1024, rb"H\+\0\x04|HX\0\x05|\xe2\xe1\xf5\xe0|.{24}[\0-\x06]\0\0\0.{28}\x53\xef"): _DISK,
        rb"EVF\x09\r\n|\x45\x3d\xcd\x28|sprs\0\0\0": _DISK,
        rb"age-encryption\.org/|\s*-----BEGIN AGE ENCRYPTED": _closed("an encrypted file", "Decrypt it with `age -d`"),
        rb"Salted__|U2FsdGVkX1": _closed("an encrypted file", "Decrypt it with `openssl enc -d`"),
        rb"\s*-----BEGIN PGP MESSAGE|" + _PGP_WITH_A_PASSWORD + b"|" + _PGP_WITH_A_KEY: _PGP,
        rb"\x30.{1,5}" + _CMS_ENVELOPE + rb"|\s*-----BEGIN CMS": _ENCRYPTED,
        rb"LUKS\xba\xbe|encrcdsa|\0GITCRYPT|crypt4gh|RCLONE\0\0|AES[\x01-\x03]\0": _ENCRYPTED,
        rb"!BDN": _closed("an Outlook mailbox", "Export its mail with `readpst`"),
        rb"\x78\x9f\x3e\x22": _closed("a winmail.dat attachment", "Unpack it with `tnef`"),
        rb"begin(?:-base64)? [0-7]{3} ": _closed("a uuencoded file", "Decode it with `uudecode`"),
        rb"#!.{0,200}(?:generated using Makeself|is a shell archive)": _closed("a shell archive", "Unpack it"),
        rb"version https://git-lfs\.github\.com/spec/": (
            "it is a Git LFS pointer to a file that may be DICOM. Fetch the file with `git lfs pull`"
        ),
        rb"/annex/objects/": "it is a git-annex pointer to a file that may be DICOM. Fetch it with `git annex get`",
        rb"(?:<\?xml[^>]*>\s*)?(?:<!DOCTYPE.{0,3000}?)?<(?:file-format|data-set)\b[^>]*>.{0,300}<element tag=": (
            "it is DICOM in the XML of DCMTK. Convert it with `xml2dcm`, or write it with `dcm2xml --native-format`"
        ),
    }
)

# These have no signature, so only their names tell.
CLOSED_BY_NAME = {
    re.compile(r"\.z\d{2,}$"): SPLIT_ZIP,
    re.compile(r"\.(?:zip|7z|rar|tar|t?gz|bz2|xz|zst|iso)\.(?:part-?)?(?:\d{2,}|a[a-z])$"): _closed(
        "a part of a split file", "Join the parts with `cat`"
    ),
    # A web viewer comes with compressed copies of its own files.
    re.compile(r"(?<!\.js)(?<!\.css|\.svg|\.map|\.txt)(?<!\.html|\.wasm)\.t?br$"): _closed(
        "named as a Brotli file", "Unpack it with `brotli -d`"
    ),
    re.compile(r"\.(?:gpg|pgp|enc|aes|hc)$"): _ENCRYPTED,
    re.compile(r"\.(?:zip|7z|rar|tar|tgz|dmg|vhdx?|vmdk)$"): (
        "it is named as a bundle, but its content is damaged or of an unknown kind. Unpack it"
    ),
}

EMPTY = "empty file"
PROGRAM = "program"
TEXT = "text file"
UNKNOWN = "unknown file"
OFFICE = "Office file"
VOLUME = "NIfTI or NRRD volume"
GIT = "Git object"
MAC = "macOS metadata file"

CLUTTER = _compiled(
    {
        rb"\xff\xd8\xff": "JPEG image",
        rb"\x89PNG": "PNG image",
        rb"II[*+]\0|MM\0[*+]": "TIFF image",
        rb"GIF8[79]a|BM.{4}\0\0\0\0|\0\0\x01\0.\0|\0\0\0\x0cjP  |RIFF.{4}WEBP": "other image",
        rb".{4}ftyp|RIFF|\x1a\x45\xdf\xa3|OggS|ID3|\0\0\x01[\xb3\xba]": "video or sound file",
        rb"%PDF-": "PDF file",
        rb"\xd0\xcf\x11\xe0|\{\\rtf": OFFICE,
        rb"MZ|\x7fELF|[\xce\xcf]\xfa\xed\xfe|\xca\xfe\xba\xbe|#!|ISc\(": PROGRAM,
        _at(344, rb"n[+i]1\0") + rb"|.{4}n[+i]2\0|NRRD000": VOLUME,
        rb"PK\x05\x06\0{16}": "empty bundle",
        rb"(?:\x98|\x99.|\xc6.?).\x04.{4}[\x01\x11\x13\x16]": "PGP key",
        rb"SQLite format 3\0": "SQLite database",
        rb"(?:blob|tree|commit|tag) \d+\0|PACK\0\0\0\x02": GIT,
        rb"\0\x05\x16\x07|\0\0\0\x01Bud1": MAC,
    }
)
