"""Write the tables of readings in values/names/, and the notices that their sources' licences ask for.

    apt-get download mecab-ipadic && dpkg -x mecab-ipadic_*.deb ipadic
    uv run --with ToJyutping scripts/make_name_tables.py ipadic

Indices hold the Cantonese readings, so a change to that table is a new index format.
"""

import csv
import sys
from collections import defaultdict
from importlib import metadata
from pathlib import Path

import ToJyutping

from dicomseek.values.names import sounds
from dicomseek.values.names.romanization import Script, romanized, script_of

FOLDER = Path(__file__).parents[1] / "values/names"
MOST_READINGS = 3


def write(name, heading, table):
    rows = (f"{key}\t{' '.join(values)}" for key, values in sorted(table.items()))
    (FOLDER / name).write_text("\n".join([f"# {heading} See NOTICES.md.", *rows]) + "\n", "utf-8")


def kanji(ipadic):
    table = defaultdict(set)
    with (ipadic / "usr/share/mecab/dic/ipadic/Noun.name.csv").open(encoding="euc_jp") as file:
        for written, _, _, _, _, _, _, part, _, _, _, reading, _ in csv.reader(file):
            if part in ("姓", "名") and script_of(written) is Script.HAN:
                for latin in romanized(reading, Script.KANA):
                    table[sounds.romaji(latin).removeprefix(sounds.ROMAJI)].add(written)
    heading = "Each reading, with the family and given names that have it. From IPADIC 2.7.0."
    write("kanji.tsv", heading, {reading: sorted(names) for reading, names in table.items()})


def cantonese():
    table = defaultdict(list)
    for character in map(chr, range(0x3400, 0xA000)):
        if any(character.encode(charset, "ignore") for charset in ("big5hkscs", "gb2312")):
            ((_, readings),) = ToJyutping.get_jyutping_candidates(character)
            toneless = dict.fromkeys(reading.rstrip("123456") for reading in readings if " " not in reading)
            for reading in list(toneless)[:MOST_READINGS]:
                table[reading].append(character)
    heading = f"Each syllable of Jyutping, with its characters. From ToJyutping {metadata.version('ToJyutping')}."
    write("cantonese.tsv", heading, {reading: ["".join(characters)] for reading, characters in table.items()})


def notices(ipadic):
    debian = (ipadic / "usr/share/doc/mecab-ipadic/copyright").read_text()
    terms = debian.partition("ICOT-term\n")[2].partition("\nFiles:")[0]
    of_ipadic = "\n".join(line[1:].removeprefix(".") for line in terms.splitlines())
    of_jyutping = metadata.distribution("ToJyutping").read_text("LICENSE")
    text = f"# kanji.tsv: IPADIC\n\n{of_ipadic.strip()}\n\n# cantonese.tsv: ToJyutping\n\n{of_jyutping.strip()}\n"
    (FOLDER / "NOTICES.md").write_text(text, "utf-8")


if __name__ == "__main__":
    kanji(Path(sys.argv[1]))
    cantonese()
    notices(Path(sys.argv[1]))
