"""Between the parameters in the page's address and a request."""

import shlex
from dataclasses import replace

from starlette.datastructures import QueryParams

from dicomseek.query.hints.variations import Variation
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Criterion, Demand, terms_in
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.settings.options import Settings
from dicomseek.values.dictionary.levels import Level
from dicomseek.values.headers.header import Header, text_of
from dicomseek.values.headers.identity import ISSUER, PATIENT_ID, universal_issuer

# The page's boxes decide these alone. The others can be turned on beside what the server has.
_SWITCHES = ("case_sensitive", "accent_sensitive", "fuzzy")
_FURTHER_OPTIONS = (
    "literal",
    "text_ignore_case",
    "text_ignore_accents",
    "functional_groups",
    "include_rejected",
    "multiple_value_matching",
)
_UNIVERSAL_ISSUER = "IssuerOfPatientIDQualifiersSequence.UniversalEntityID"


def request_from(asked: QueryParams, settings: Settings) -> Request:
    options = {name: name in asked for name in _SWITCHES} | {name: True for name in _FURTHER_OPTIONS if name in asked}
    found = keys.from_terms(map(keys.term_of, asked.getlist("key")))
    criteria = [Criterion.of(demand, terms_in(text)) for demand in Demand for text in asked.getlist(demand)]
    request = request_of(found, asked.get("level"), settings.with_options(options), criteria)
    request = request.with_usual_attributes().with_values_from_below()
    return replace(request, text=asked.get("q", ""), prefix=True, patients=tuple(asked.getlist("patient")))


def parameters_of(variation: Variation) -> dict[str, list[str]]:
    """Returns the parameters that replace those of the page's address, to search for the variation."""
    parameters = {"key": list(map(str, variation.keys)), "q": [variation.text]}
    for demand in Demand:
        parameters[demand.value] = [str(criterion) for criterion in variation.criteria if criterion.demand is demand]
    for name, is_on in variation.options.items():
        parameters[name] = ["1"] if is_on else []
    return parameters


def parameters_of_patient(patient: Header, *, with_issuer: bool) -> list[tuple[str, str]]:
    """Returns the parameters of a search for the patient's studies. `with_issuer` is for an ID that others have too."""
    parameters = [("key", f"PatientID={text_of(patient, PATIENT_ID)}")]
    if with_issuer:
        parameters += _parameters_of_issuer(patient)
    if any("*" in value or "?" in value for _, value in parameters):
        parameters.append(("literal", "1"))
    return parameters


def parameters_of_references(unique_keys: list[str], demand: Demand) -> list[tuple[str, str]]:
    """Returns the parameters of a search for the series at the other end of a study's, series' or image's references.

    REFERENCED_BY gives what the entity refers to, and REFERS_TO what refers to it.
    """
    return [("level", Level.SERIES.label), (demand.value, shlex.join(unique_keys))]


def _parameters_of_issuer(patient: Header) -> list[tuple[str, str]]:
    if issuer := text_of(patient, ISSUER):
        return [("key", f"IssuerOfPatientID={issuer}")]
    no_local_name = ("lacks", "IssuerOfPatientID!=")
    if universal_id := universal_issuer(patient):
        return [("key", f"{_UNIVERSAL_ISSUER}={universal_id}"), no_local_name]
    return [no_local_name, ("lacks", f"{_UNIVERSAL_ISSUER}!=")]


def command_of(asked: QueryParams, request: Request, index: str) -> str:
    """Returns the shell command that makes the same search."""
    flags = ["--index", index, "--level", request.level.label]
    flags += [f"--{name.replace('_', '-')}" for name in (*_SWITCHES, *_FURTHER_OPTIONS) if name in asked]
    for demand in Demand:
        flags += _repeated(demand.flag, asked.getlist(demand))
    text = request.text.strip()
    if not text:
        flags += _repeated("--sort", asked.getlist("sort"))
        return shlex.join(["dicomseek", "find", *flags, *asked.getlist("key")])
    flags += _repeated("--where", asked.getlist("key"))
    if text.startswith("-"):
        flags.append("--")
    return shlex.join(["dicomseek", "search", "--prefix", *flags, text])


def _repeated(flag: str, values: list[str]) -> list[str]:
    words = []
    for value in values:
        words += [flag, value]
    return words
