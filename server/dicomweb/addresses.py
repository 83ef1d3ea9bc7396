"""Where a client has reached us."""

import re
from urllib.parse import quote

from starlette.requests import Request as HttpRequest

BASE = "/dicomweb"
PATIENT_KEYS = "patientkey"
"""The parameter by which our own links ask for some patients' part of a study. It has their keys, with commas."""
_USUAL_PORTS = {"http": 80, "https": 443}


def service_url(http: HttpRequest) -> str:
    """Returns the base URL of our DICOMweb service, as this client reaches it.

    dicomweb-client leaves the port out of Host. Behind a proxy, no port means the usual one.
    """
    host = http.headers["host"]
    scheme = http.scope["scheme"]
    port = http.scope["server"][1]
    if (forwarded := http.headers.get("x-forwarded-proto", "").partition(",")[0].lower()) in _USUAL_PORTS:
        scheme = forwarded
    elif not re.search(r":\d+$", host) and port != _USUAL_PORTS[scheme]:
        host = f"{host}:{port}"
    return f"{scheme}://{host}{BASE}"


def warning(service: str, text: str) -> tuple[str, str]:
    return "warning", f"299 {service}: {quote(text, safe=' :,[]`()')}"
