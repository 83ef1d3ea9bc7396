"""Write private_dictionary.tsv from pydicom's private dictionary (MIT licence), which comes from GDCM's.

    uv run scripts/make_private_dictionary.py

The table decides how private values are read and what they are indexed under, so a change to it is a new index format.
"""

from importlib import metadata
from pathlib import Path

from pydicom._private_dict import private_dictionaries

source = f"the private dictionary of pydicom {metadata.version('pydicom')} (MIT licence), which comes from GDCM"
blocks = [f"# Each creator, then its tags with VR and name. By scripts/make_private_dictionary.py from {source}."]
# Of two spellings of a creator, the one with more attributes comes first and is the usual one.
for creator, entries in sorted(private_dictionaries.items(), key=lambda pair: (pair[0].upper(), -len(pair[1]))):
    rows = (f"{tag}\t{vr}\t{' '.join(name.split())}" for tag, (vr, _, name, *_) in sorted(entries.items()))
    blocks.append("\n".join([creator, *rows]))
Path(__file__).parents[1].joinpath("values/dictionary/private_dictionary.tsv").write_text(
    "\n\n".join(blocks) + "\n", "utf-8"
)
