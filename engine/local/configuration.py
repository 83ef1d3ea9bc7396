"""The configuration folder of a local node."""

import base64
import hashlib
import json
import os
import shutil
from pathlib import Path
from typing import Any

USER = "dicomseek"

_ROUNDS = 10_000
_NODE = {
    "cluster.name": "dicomseek",
    "node.name": "dicomseek",
    "discovery.type": "single-node",
    "network.host": "127.0.0.1",
    "http.port": "9270-9369",
    "transport.port": 0,
    "node.portsfile": True,
    "xpack.security.enabled": True,
    "xpack.security.autoconfiguration.enabled": False,
    "action.auto_create_index": False,
    # The default watermarks are percentages, which lock the index on a large disk that is mostly full.
    "cluster.routing.allocation.disk.watermark.low": "600mb",
    "cluster.routing.allocation.disk.watermark.high": "400mb",
    "cluster.routing.allocation.disk.watermark.flood_stage": "200mb",
}
# No heap dump: it would hold patient data. No GC log: it grows to 2 GB.
_JVM = ["-XX:-HeapDumpOnOutOfMemoryError", "-Xlog:disable"]


def write(folder: Path, home: Path, password: str, java_options: list[str], node: dict[str, Any]) -> None:
    """`node` adds to or replaces the settings of elasticsearch.yml; None removes one."""
    shutil.rmtree(folder, ignore_errors=True)
    shutil.copytree(home / "config", folder)
    folder.chmod(0o700)
    settings = [f"{name}: {json.dumps(value)}" for name, value in (_NODE | node).items() if value is not None]
    (folder / "elasticsearch.yml").write_text("\n".join(settings) + "\n")
    (folder / "jvm.options.d").mkdir(exist_ok=True)
    (folder / "jvm.options.d" / "dicomseek.options").write_text("\n".join([*java_options, *_JVM]))
    (folder / "users").write_text(f"{USER}:{_hashed(password)}\n")
    (folder / "users_roles").write_text(f"superuser:{USER}\n")


def _hashed(password: str) -> str:
    salt = os.urandom(32)
    key = hashlib.pbkdf2_hmac("sha512", password.encode(), salt, _ROUNDS, dklen=32)
    return f"{{PBKDF2}}{_ROUNDS}${base64.b64encode(salt).decode()}${base64.b64encode(key).decode()}"
