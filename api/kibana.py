"""Kibana's data views and dashboards for an archive."""

import contextlib
import json
import os
import tempfile
from collections.abc import Iterator
from http import HTTPStatus
from importlib import resources
from pathlib import Path
from typing import Any

import msgspec

from dicomseek.engine.transports import Address
from dicomseek.mappings.indices import Indices
from dicomseek.settings.errors import DicomseekError, UsageError
from dicomseek.settings.options import Settings
from dicomseek.values.dictionary.levels import Level

# Stands for the archive's name in mappings/dashboards.ndjson.
_PLACEHOLDER = "ARCHIVE"
_TIMEOUT_SECONDS = 120


def saved_objects(name: str) -> str:
    """The data views and dashboards of an archive, as NDJSON."""
    views = [_data_view(name, level) for level in Level]
    dashboards = resources.files("dicomseek.mappings").joinpath("dashboards.ndjson").read_text(encoding="utf-8")
    return "".join(json.dumps(view) + "\n" for view in views) + dashboards.replace(_PLACEHOLDER, name)


def _data_view(name: str, level: Level) -> dict[str, Any]:
    """The data view of one level. It has no time field, with which Discover would hide old and undated studies."""
    alias = Indices(name)[level]
    return {
        "type": "index-pattern",
        "id": f"dicomseek-{alias}",
        "attributes": {
            "title": alias,
            "name": f"DICOM {level.plural} ({name})",
            "sourceFilters": json.dumps([{"value": field} for field in ("header", "variants", "terms", "lifted")]),
            "fieldFormatMap": json.dumps({"size": {"id": "bytes"}}),
        },
        "references": [],
        "coreMigrationVersion": "8.8.0",
        "typeMigrationVersion": "8.0.0",
    }


def install(settings: Settings) -> tuple[str, int]:
    """Import the saved objects with the cluster's credentials. Returns Kibana's address and the number of objects."""
    import requests

    cluster = Address.of_cluster(settings) if settings.url else settings
    address = Address.of_cluster(
        msgspec.structs.replace(settings, url=settings.kibana_url, username=cluster.username, password=cluster.password)
    )
    if len(address.urls) > 1:
        raise UsageError("Give one Kibana URL.")
    (url,) = address.urls
    try:
        with _roots(address.ca_cert) as roots:
            response = requests.post(
                f"{url}/api/saved_objects/_import",
                params={"overwrite": "true"},
                headers={"kbn-xsrf": "true"} | address.headers(),
                files={"file": ("dicomseek.ndjson", saved_objects(settings.index).encode(), "application/x-ndjson")},
                verify=roots,
                timeout=_TIMEOUT_SECONDS,
                allow_redirects=False,
            )
    except requests.exceptions.SSLError:
        raise DicomseekError(f"TLS to Kibana at {url} failed. If it has its own CA, add that to --ca-cert.") from None
    except requests.RequestException as error:
        raise DicomseekError(
            f"Kibana at {url} does not answer ({type(error).__name__}). See --kibana-url and --export."
        ) from None
    if response.status_code in (HTTPStatus.UNAUTHORIZED, HTTPStatus.FORBIDDEN):
        raise DicomseekError("Kibana refused the credentials. Set DICOMSEEK_PASSWORD or DICOMSEEK_API_KEY.")
    try:
        answer = dict(response.json())
    except (ValueError, TypeError):
        answer = {"message": "what it sent is not JSON"}
    if not answer.get("success"):  # It answers 200 even where objects have failed.
        failures = answer.get("errors", [])
        failed = ", ".join(f"{failure.get('id')} ({failure.get('error', {}).get('type')})" for failure in failures)
        raise DicomseekError(
            f"Kibana answered {response.status_code} and did not import everything: {failed or answer.get('message')}."
            " The objects need Kibana 8.14 or later, and do not load in OpenSearch Dashboards."
        )
    return url, answer["successCount"]


@contextlib.contextmanager
def _roots(ca_cert: str | None) -> Iterator[str | bool]:
    """Yield what `requests` is to verify with: the usual CAs and the cluster's.

    Kibana often has a public certificate where the cluster has not.
    """
    import requests.utils

    if not ca_cert:
        yield True
        return
    usual = os.environ.get("REQUESTS_CA_BUNDLE") or requests.utils.DEFAULT_CA_BUNDLE_PATH
    with tempfile.TemporaryDirectory() as folder:
        joined = Path(folder, "roots.pem")
        joined.write_bytes(b"\n".join(Path(path).read_bytes() for path in (usual, ca_cert) if os.path.isfile(path)))
        yield str(joined)
