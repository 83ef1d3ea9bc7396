"""Between the parameters in the page's address and a request."""

import shlex
from dataclasses import replace

from starlette.datastructures import QueryParams

from dicomseek.query.hints.hints import Variation
from dicomseek.query.parsing import keys
from dicomseek.query.parsing.cohorts import Criterion, Demand, terms_in
from dicomseek.query.parsing.request import Request, request_of
from dicomseek.settings.options import Settings

# The page's boxes decide these alone. The others can be turned on beside what the server has.
_SWITCHES = ("case_sensitive", "accent_sensitive", "fuzzy")
_FURTHER_OPTIONS = ("literal", "text_ignore_case", "text_ignore_accents", "functional_groups")


def request_from(asked: QueryParams, settings: Settings) -> Request:
    options = {name: name in asked for name in _SWITCHES} | {name: True for name in _FURTHER_OPTIONS if name in asked}
    found = keys.from_terms(map(keys.term_of, asked.getlist("key")))
    criteria = [Criterion.of(demand, terms_in(text)) for demand in Demand for text in asked.getlist(demand)]
    request = request_of(found, asked.get("level"), settings.with_options(options), criteria)
    return replace(request.with_usual_attributes().with_values_from_below(), text=asked.get("q", ""), prefix=True)


def parameters_of(variation: Variation) -> dict[str, list[str]]:
    """Those that replace the address's own."""
    criteria = {demand.value: [str(one) for one in variation.criteria if one.demand is demand] for demand in Demand}
    options = {name: ["1"] * is_on for name, is_on in variation.options.items()}
    return {"key": list(map(str, variation.keys)), "q": [variation.text]} | criteria | options


def command_of(asked: QueryParams, request: Request, index: str) -> str:
    flags, text = ["--index", index, "--level", request.level.label], request.text.strip()
    flags += [f"--{name.replace('_', '-')}" for name in (*_SWITCHES, *_FURTHER_OPTIONS) if name in asked]
    flags += [word for demand in Demand for its in asked.getlist(demand) for word in (f"--{demand}", its)]
    if not text:
        sort = [word for key in asked.getlist("sort") for word in ("--sort", key)]
        return shlex.join(["dicomseek", "find", *flags, *sort, *asked.getlist("key")])
    where = (word for key in asked.getlist("key") for word in ("--where", key))
    return shlex.join(["dicomseek", "search", "--prefix", *flags, *where, *["--"] * text.startswith("-"), text])
