"""The user's own Elasticsearch node, which stays up between commands."""

import contextlib
import json
import logging
import os
import secrets
import signal
import subprocess
import time
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import platformdirs
import psutil

from dicomseek.engine.client import Engine
from dicomseek.engine.local import configuration
from dicomseek.engine.local.account import Account, is_root
from dicomseek.engine.transports import Address, open_transport
from dicomseek.settings.errors import EngineError
from dicomseek.settings.options import Settings

log = logging.getLogger("dicomseek")

_SECONDS_TO_START = 300
_SECONDS_TO_STOP = 60


def data_folder(settings: Settings) -> Path:
    if settings.data_dir:
        return Path(settings.data_dir).expanduser().resolve()
    return platformdirs.site_data_path("dicomseek") if is_root() else platformdirs.user_data_path("dicomseek")


class LocalNode:
    def __init__(
        self, settings: Settings, node_settings: dict[str, Any] | None = None, java_options: Sequence[str] = ()
    ) -> None:
        self._settings = settings
        self._node_settings = node_settings or {}
        self._java_options = [f"-Xms{settings.engine_heap}", f"-Xmx{settings.engine_heap}", *java_options]
        self.folder = data_folder(settings) / "engine"
        self.log_file = self.folder / "console.log"
        self._state_file = self.folder / "state.json"
        self.password_file = self.folder / "password"
        self._private = self.folder / "node"
        self._ports_file = self._private / "logs" / "http.ports"

    def address(self) -> Address | None:
        """Where the node answers, or None if it is not up."""
        url = self._state().get("url")
        return self._address_at(url) if url and self.process() else None

    def process(self) -> psutil.Process | None:
        """The node's process. A process id alone could be stale, and since given to something else."""
        state = self._state()
        with contextlib.suppress(KeyError, psutil.Error):
            process = psutil.Process(state["pid"])
            if process.status() != psutil.STATUS_ZOMBIE and self._is_ours(process):
                return process
        return None

    def start(self) -> Address:
        """Start the node unless it is up, and wait until it answers."""
        if address := self.address():
            return address
        try:
            with self._locked():
                if address := self.address():
                    return address
                if not self.process():  # An interrupted command may have left it starting.
                    self._launch()
                return self._wait_until_ready()
        except OSError as error:
            raise EngineError(f"The local engine cannot be set up in {self.folder}: {error}") from None

    def stop(self) -> bool:
        """Whether there was a node to stop."""
        if not self.process():
            return False
        with self._locked():
            self._end_processes()
            self._state_file.unlink(missing_ok=True)
        return True

    def _is_ours(self, process: psutil.Process) -> bool:
        return any(str(self.folder) in word for word in process.cmdline()) and os.getsid(process.pid) == process.pid

    def _address_at(self, url: str) -> Address:
        return Address([url], configuration.USER, self.password_file.read_text().strip())

    def _state(self) -> dict[str, Any]:
        try:
            return dict(json.loads(self._state_file.read_bytes()))
        except (OSError, ValueError, TypeError):
            return {}

    def _write_privately(self, path: Path, text: str) -> None:
        draft = path.with_suffix(".new")
        with open(draft, "w", opener=lambda name, flags: os.open(name, flags, 0o600)) as file:
            file.write(text)
        draft.replace(path)

    @contextlib.contextmanager
    def _locked(self) -> Iterator[None]:
        from filelock import FileLock, Timeout

        if os.name != "posix":
            raise EngineError("The local engine needs Linux or macOS. Use WSL, or give --url to use a cluster.")
        for folder in reversed([self.folder, *self.folder.parents]):
            if not folder.exists():
                folder.mkdir(exist_ok=True)
                folder.chmod(0o755 if is_root() else 0o700)  # Whatever the umask, 'nobody' must get through.
        lock = FileLock(self.folder / "lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            log.info("Waiting for another command that is starting or stopping the local engine")
            lock.acquire()
        try:
            yield
        finally:
            lock.release()

    def _launch(self) -> None:
        from dicomseek.engine.local.distribution import FOR_A_SHORT_RUN, install
        from dicomseek.engine.local.java import java_home

        self._end_processes()
        account = Account.for_node()
        account.check_reach(self.folder)
        java = java_home(account, self.folder / "java")
        home = install(self.folder, java, account)
        if not self.password_file.exists():
            self._write_privately(self.password_file, secrets.token_urlsafe(24) + "\n")
        self._private.mkdir(mode=0o700, exist_ok=True)
        (self._private / "tmp").mkdir(exist_ok=True)
        self._ports_file.unlink(missing_ok=True)
        node: dict[str, Any] = {f"path.{name}": str(self._private / name) for name in ("data", "logs")}
        node["path.repo"] = str(self._private / "backups")
        if self._settings.engine_port is not None:
            node["http.port"] = self._settings.engine_port
        config = self._private / "config"
        password = self.password_file.read_text().strip()
        configuration.write(config, home, password, self._java_options, node | self._node_settings)
        account.own(self._private)
        environment = {
            "PATH": os.environ.get("PATH", "") + os.pathsep + os.defpath,
            "LC_ALL": "C.UTF-8",
            "CLI_JAVA_OPTS": " ".join(FOR_A_SHORT_RUN),  # For the launcher, not the server.
            "ES_JAVA_HOME": str(java),
            "ES_PATH_CONF": str(config),
            "ES_TMPDIR": str(self._private / "tmp"),
        }
        log.info("Starting the local Elasticsearch. It takes about 20 seconds, and stays up for the next command")
        self._write_privately(self.log_file, "")
        with self.log_file.open("ab") as output:
            process = subprocess.Popen(
                [home / "bin" / "elasticsearch"],
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                cwd=home,
                env=environment,
                start_new_session=True,
                **account.process_options(),
            )
        self._write_privately(self._state_file, json.dumps({"pid": process.pid}))
        process.returncode = 0  # It is meant to outlive us: keep Popen from warning that it still runs.

    def _wait_until_ready(self) -> Address:
        deadline = time.monotonic() + _SECONDS_TO_START
        misses = 0
        while time.monotonic() < deadline:
            time.sleep(0.2)
            # A process shows no command line for a moment while it replaces itself with another program.
            misses = 0 if self.process() else misses + 1
            if misses > 2:
                raise EngineError(self._cause_of_death())
            if (address := self._bound_address()) and _is_serving(address):
                self._write_privately(self._state_file, json.dumps(self._state() | {"url": address.urls[0]}))
                return address
        raise EngineError(f"The local engine did not answer within {_SECONDS_TO_START} seconds. See {self.log_file}.")

    def _bound_address(self) -> Address | None:
        bound = self._ports_file.read_text().split() if self._ports_file.exists() else None
        return self._address_at(f"http://{bound[0]}") if bound else None

    def _cause_of_death(self) -> str:
        lines = self.log_file.read_text(errors="replace").splitlines()
        if any("BindHttpException" in line or "Address already in use" in line for line in lines):
            return (
                f"The local engine's port ({self._settings.engine_port or 'every one of its range'}) is in use. "
                "Set DICOMSEEK_ENGINE_PORT to a free one, or to 0 for any."
            )
        last = "\n".join([line for line in lines if line.strip() and not line.startswith("\t")][-6:])
        return f"The local engine stopped while starting. The end of {self.log_file}:\n{last}"

    def _end_processes(self) -> None:
        """End what is left of the session that we started: the launcher, and the server even if it is alone."""
        session = self._state().get("pid")
        members = []
        for process in psutil.process_iter() if session else ():
            with contextlib.suppress(OSError, psutil.Error):
                if os.getsid(process.pid) == session and any(str(self.folder) in w for w in process.cmdline()):
                    members.append(process)
        for number, seconds in ((signal.SIGTERM, _SECONDS_TO_STOP), (signal.SIGKILL, 10)):
            for process in members:
                with contextlib.suppress(psutil.NoSuchProcess):
                    process.send_signal(number)
            deadline = time.monotonic() + seconds
            while (members := list(filter(_is_alive, members))) and time.monotonic() < deadline:
                time.sleep(0.1)


def _is_alive(process: psutil.Process) -> bool:
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def _is_serving(address: Address) -> bool:
    """Whether the node answers and has opened the indices that it holds."""
    with contextlib.closing(Engine(open_transport(address), patience=0)) as engine:
        try:
            health = engine.request("GET", "/_cluster/health?wait_for_events=languid")
        except EngineError:
            return False
    opening = health["initializing_shards"] or health["number_of_in_flight_fetch"]
    return not (
        opening or health["number_of_pending_tasks"] or (health["status"] == "red" and not health["unassigned_shards"])
    )
