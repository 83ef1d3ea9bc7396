"""Store a small index of today's format, which every later release must open. Never make one again once released.

python -m tests.formats.make
"""

import gzip
import json
import os
import tempfile
from pathlib import Path

from dicomseek import Archive, flatten
from dicomseek.engine.connect import connect
from dicomseek.mappings.indices import FORMAT_VERSION, PARTS, definition
from dicomseek.settings.loading import load_settings
from tests.factory import dataset, write
from tests.formats.samples import ADDED_IN_FORMAT_3, STORED

SAMPLES = STORED + ADDED_IN_FORMAT_3


def documents():
    return {document["instance_key"]: document for document in map(flatten, map(dataset, SAMPLES))}


def main():
    engine = connect(load_settings())
    with tempfile.TemporaryDirectory() as folder, Archive("stored-format") as archive:
        for part in PARTS:  # The documents are wanted as they were sent, with what the engine does not give back.
            body = definition(part) | {"aliases": {f"stored-format-{part}": {}}}
            body["mappings"].pop("_source", None)
            engine.request("PUT", f"/stored-format-{part}-1", body)
        archive.index([write(Path(folder, str(number)), sample) for number, sample in enumerate(SAMPLES)])
        stored = {
            part: {
                "definition": definition(part),
                "documents": {hit["_id"]: hit["_source"] for hit in engine.scan(f"stored-format-{part}", {})},
            }
            for part in PARTS
        }
        archive.drop()
        text = json.dumps(stored).replace(os.path.realpath(folder), "/scans")
    Path(__file__).with_name(f"format-{FORMAT_VERSION}.json.gz").write_bytes(gzip.compress(text.encode(), mtime=0))


if __name__ == "__main__":
    main()
