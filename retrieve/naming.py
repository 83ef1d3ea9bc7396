"""Paths for instances, from a template of attributes. No value can lead out of the folder."""

import re
from string import Formatter
from urllib.parse import quote

from dicomseek.settings.errors import UsageError
from dicomseek.values.dictionary import attributes
from dicomseek.values.dictionary import vr as vrs
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import ISSUER, PATIENT_ID, QUALIFIERS, digest, issuer_name, patient_key

USUAL = "{PatientID}/{StudyDate}_{StudyInstanceUID}/{SeriesNumber}_{SeriesInstanceUID}/{SOPInstanceUID}.dcm"
OF_THE_PATIENT = frozenset({PATIENT_ID, ISSUER, QUALIFIERS})
"""The tags that tell apart the patients who have one ID."""
_KEPT_OF_A_KEY = 6
_LONGEST_NAME = 200
_KEPT_OF_A_LONG_NAME = 170
# What some file system refuses or a terminal obeys, and a start that hides a file or looks like a flag or a formula.
_UNSAFE = re.compile(r'[\0-\x1f\x7f-\x9f%/\\:*?"<>|\u2028-\u202e\u2066-\u2069\ud800-\udfff]|^[-.=+@~]|[. ]$')
_DEVICE = re.compile(r"(?:CON|PRN|AUX|NUL|COM\d|LPT\d)(?:\.|$)", re.IGNORECASE)


class Template:
    """A path with attributes in braces. One without .dcm names the folder, and the SOP Instance UID the file."""

    def __init__(self, text: str = USUAL) -> None:
        steps = [step for step in re.split(r"[/\\]", text) if step not in ("", ".")]
        if text.startswith(("/", "\\")) or any(not step.strip(". ") or ":" in step for step in steps):
            raise UsageError("The template must be a path within the folder, with no colon or formatting in it.")
        if not text.lower().endswith(".dcm"):
            steps.append("{SOPInstanceUID}.dcm")
        try:
            parsed = [list(Formatter().parse(step)) for step in steps]
        except ValueError as error:
            raise UsageError(f"The template is not of the form {{PatientID}}/{{StudyDate}}: {error}.") from None
        self._steps = [[(text, "" if name is None else _tag_of(name)) for text, name, *_ in step] for step in parsed]
        self.tags = {tag for step in self._steps for _, tag in step if tag}

    def path_of(self, values: Header, *, with_issuer: bool = False) -> str:
        """Returns an instance's path. It has slashes on any system. `with_issuer` adds the issuer to the PatientID."""
        texts = {tag: _escaped(text_of(values, tag)) for tag in self.tags}
        if with_issuer and PATIENT_ID in texts:
            # Another ID could be spelt like this one with its issuer, so a part of the patient's key follows.
            texts[PATIENT_ID] += f"@{_escaped(issuer_name(values))}~{patient_key(values)[:_KEPT_OF_A_KEY]}"
        return "/".join(_name("".join(text + texts.get(tag, "") for text, tag in step)) for step in self._steps)


def _tag_of(name: str) -> str:
    attribute = attributes.named(name)
    if attribute.creator or attribute.key in attributes.COMPUTED or attribute.vr in (*vrs.BINARY, "SQ", ""):
        raise UsageError(f"{attribute.name} cannot be in the template, which takes the public values of an instance.")
    return attribute.key


def _escaped(value: str) -> str:
    """Percent-encodes what is unsafe, so that two patients never get one name."""

    def spelt(found: re.Match[str]) -> str:
        return f"%{ord(found[0]):02X}" if found[0].isascii() else quote(found[0], errors="surrogatepass")

    return _UNSAFE.sub(spelt, value) or "none"


def _name(text: str) -> str:
    if len(encoded := text.encode("utf-8", "surrogateescape")) > _LONGEST_NAME:
        ending = ".dcm" if text.endswith(".dcm") else ""
        return f"{encoded[:_KEPT_OF_A_LONG_NAME].decode(errors='ignore')}~{digest(text)}{ending}"
    return f"%{ord(text[0]):02X}{text[1:]}" if _DEVICE.match(text) else text
