"""The `engine` command."""

from typing import TYPE_CHECKING

import click

from dicomseek.cli.arguments import options
from dicomseek.cli.output.tables import print_table

if TYPE_CHECKING:
    from dicomseek.engine.local.node import LocalNode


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
    address = _node(config).start()
    print(f"The local engine is running at {address.urls[0]}")


@engine.command()
@options.config
def stop(config: str | None) -> None:
    """Stop it. Its data stays."""
    was_running = _node(config).stop()
    print("The local engine has stopped." if was_running else "The local engine is not running.")


@engine.command("status")
@options.config
def engine_status(config: str | None) -> None:
    """Show whether it runs, and where its data is."""
    node = _node(config)
    address = node.address()
    process = node.process()
    if address:
        state = "running"
    elif process:
        state = "starting"
    else:
        state = "stopped"
    rows = [("State", state), ("Folder", str(node.folder))]
    if process:
        rows.append(("Process", str(process.pid)))
    if address:
        rows += [
            ("URL", address.urls[0]),
            ("User", str(address.username)),
            ("Password in", str(node.password_file)),
        ]
    print_table(rows)
