"""status, drop and engine."""

import json
import sys
from dataclasses import asdict
from typing import TYPE_CHECKING, Any

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.terminal import tell
from dicomseek.settings.errors import UsageError

if TYPE_CHECKING:
    from dicomseek.engine.local.node import LocalNode


def confirm(question: str, yes: bool) -> None:
    if yes:
        return
    if not sys.stdin.isatty():
        raise UsageError(f"{question} Add --yes to confirm.")
    click.confirm(question, abort=True, err=True)


@click.command()
@click.option("--json", "as_json", is_flag=True, help="Print it as JSON.")
@options.connection
def status(as_json: bool, **given: Any) -> None:
    """Show what the index holds."""
    from dicomseek.archive import Archive
    from dicomseek.cli.output.results import print_table

    with Archive(**given) as archive:
        found = archive.status()
    if as_json:
        print(json.dumps(asdict(found)))
        return
    counts = [
        (name.title(), f"{getattr(found, name):,}") for name in ("patients", "studies", "series", "instances", "files")
    ]
    rows = [("Index", f"{found.index} (format {found.format}, ICU {found.icu})"), *counts]
    rows.append(("On disk", f"{found.bytes_on_disk / 1e6:,.1f} MB"))
    if found.excluded:
        rows.append(("Excluded", ", ".join(found.excluded)))
    if found.unfinished:
        rows.append(("Unfinished", "A run has begun and not ended. If none is at work, index again"))
        rows += [("Its source", source) for source in found.unfinished_sources[:5]]
    if found.upgrading:
        rows.append(("Unfinished", "An upgrade has begun and not ended. If none is at work, upgrade again"))
    print_table(rows)


@click.command()
@click.option("--yes", is_flag=True, help="Do not ask.")
@options.connection
def drop(yes: bool, config: str | None, **given: Any) -> None:
    """Delete the index. The DICOM files are not touched."""
    from dicomseek.backend import Backend
    from dicomseek.settings.loading import load_settings

    backend = Backend(load_settings(config, **given))
    name = backend.settings.index
    confirm(f'Delete the index "{name}"?', yes)
    tell(f'Deleted the index "{name}".' if backend.drop() else f'There is no index "{name}".')


@click.group()
def engine() -> None:
    """Start, stop or look at the local Elasticsearch."""


def _node(config: str | None) -> "LocalNode":
    from dicomseek.engine.local.node import LocalNode
    from dicomseek.settings.loading import load_settings

    return LocalNode(load_settings(config))


@engine.command()
@options.config
def start(config: str | None) -> None:
    """Set it up if need be, and start it."""
    print(f"The local engine is running at {_node(config).start().urls[0]}")


@engine.command()
@options.config
def stop(config: str | None) -> None:
    """Stop it. Its data stays."""
    print("The local engine has stopped." if _node(config).stop() else "The local engine is not running.")


@engine.command("status")
@options.config
def engine_status(config: str | None) -> None:
    """Show whether it runs, and where its data is."""
    from dicomseek.cli.output.results import print_table

    node = _node(config)
    address, process = node.address(), node.process()
    rows = [
        ("State", "running" if address else "starting" if process else "stopped"),
        ("Folder", str(node.folder)),
    ]
    if process:
        rows.append(("Process", str(process.pid)))
    if address:
        rows += [
            ("URL", address.urls[0]),
            ("User", str(address.username)),
            ("Password in", str(node.password_file)),
        ]
    print_table(rows)


@click.command()
@options.serving
@options.matching
@options.connection
def conformance(config: str | None, **given: Any) -> None:
    """Print the DICOM conformance statement for the settings in force."""
    from dicomseek.conformance import statement
    from dicomseek.settings.loading import load_settings

    print(statement(load_settings(config, **given)), end="")
