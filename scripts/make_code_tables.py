"""Write snomed.tsv from pydicom and body_parts.tsv from highdicom (both MIT licence), which have them from PS3.16.

    uv run --with highdicom scripts/make_code_tables.py

The tables decide which body part and view an instance is indexed under, so a change to them is a new index format.
"""

import json
from importlib import metadata
from pathlib import Path

from pydicom.sr._snomed_dict import mapping

# Files also have these codes, which other editions and context groups of PS3.16 give for the same regions.
FURTHER_BODY_PARTS = {
    "51185008": "CHEST",
    "816094009": "CHEST",
    "113345001": "ABDOMEN",
    "12921003": "PELVIS",
    "416949008": "ABDOMENPELVIS",
    "416550000": "CHESTABDOMEN",
    "416775004": "CHESTABDPELVIS",
}


def write(name: str, contents: str, package: str, rows: set[tuple[str, str]]) -> None:
    source = f"{package} {metadata.version(package)} (MIT licence)"
    lines = [f"# {contents}. By scripts/make_code_tables.py from {source}.", *map("\t".join, sorted(rows))]
    Path(__file__).parents[1].joinpath("values/dictionary", name).write_text("\n".join(lines) + "\n", "ascii")


write("snomed.tsv", "SNOMED RT and SNOMED CT codes (PS3.16 Annex O)", "pydicom", set(mapping["SRT"].items()))

regions_file = metadata.distribution("highdicom").locate_file("highdicom/_standard/anatomic_regions.json")
body_parts = {(code, term) for term, (_, code, *_) in json.loads(regions_file.read_text()).items()}
# ENDOCARDIAC shares its code with HEART, and also says how the probe got there, which the code does not.
general_codes = {code for code, term in body_parts if not term.startswith("ENDO")}
body_parts = {(code, term) for code, term in body_parts if not (term.startswith("ENDO") and code in general_codes)}
body_parts.update(FURTHER_BODY_PARTS.items())
write("body_parts.tsv", "SNOMED CT codes and their Body Part Examined (PS3.16 Annex L)", "highdicom", body_parts)
