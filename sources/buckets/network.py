"""The certificates that a store is checked against."""

import os
from pathlib import Path
from typing import Any


def usual_ca_bundle() -> str | None:
    return os.environ.get("REQUESTS_CA_BUNDLE") or os.environ.get("SSL_CERT_FILE") or None


def client_options(endpoint: str, ca_bundle: str | None) -> dict[str, Any]:
    """Returns the options with which obstore accepts the endpoint."""
    if endpoint.lower().startswith("http://"):
        return {"allow_http": True}
    if not ca_bundle:
        return {}
    path = Path(ca_bundle)
    # OpenSSL finds the certificates of a folder by such names.
    files = sorted(path.glob("*.[0-9]")) if path.is_dir() else [path]
    try:
        return {"root_certificate": b"\n".join(file.read_bytes() for file in files)}
    except OSError as error:
        raise OSError(f"the CA bundle {ca_bundle} cannot be read: {error.strerror}") from None
