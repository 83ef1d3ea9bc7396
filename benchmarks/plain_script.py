"""The script that people write themselves: dcmread, to_json_dict and the bulk helper.

python -m benchmarks.plain_script FOLDER INDEX, with the URL and its credentials on stdin.
"""

import sys
from collections.abc import Iterator
from pathlib import Path

import pydicom
from elasticsearch import Elasticsearch, helpers


def documents(folder: Path, index: str) -> Iterator[dict]:
    for path in sorted(folder.rglob("*.dcm")):
        dataset = pydicom.dcmread(path, stop_before_pixels=True)
        yield {"_index": index, "_id": dataset.SOPInstanceUID, "_source": dataset.to_json_dict()}


def main(folder: str, index: str, url: str) -> None:
    client = Elasticsearch(url, request_timeout=300)
    # Left to itself, the engine passes its field limit, and maps a DS as a whole number if the first one is.
    client.indices.create(
        index=index,
        settings={"mapping.total_fields.limit": 10_000, "number_of_replicas": 0},
        mappings={
            "dynamic_templates": [
                {
                    "values": {
                        "path_match": "*",
                        "unmatch_mapping_type": "object",
                        "mapping": {"type": "keyword", "ignore_above": 8000},
                    }
                }
            ]
        },
    )
    helpers.bulk(client, documents(Path(folder), index))
    client.indices.refresh(index=index)


if __name__ == "__main__":
    main(*sys.argv[1:], sys.stdin.read())
