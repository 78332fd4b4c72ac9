"""``stratapam keys``: make a ZeroMQ CURVE key pair."""

import os
from pathlib import Path

import click
import zmq

from stratapam_service.cli.errors import UserError


@click.command("keys")
@click.argument("name", type=click.Path(path_type=Path))
def command(name: Path) -> None:
    """Write NAME.key (public) and NAME.key_secret, and print the public key.

    Make one pair for the service and one for each sender. NAME may include a folder.
    """
    if not zmq.has("curve"):
        raise UserError("this libzmq was built without CURVE; install pyzmq from its wheel")
    public_file, secret_file = Path(f"{name}.key"), Path(f"{name}.key_secret")
    for path in (public_file, secret_file):
        if path.exists():
            raise UserError(f"{path} already exists; choose another name, or delete it first")
    public, secret = (key.decode() for key in zmq.curve_keypair())
    certificate = f'metadata\ncurve\n    public-key = "{public}"\n'
    name.parent.mkdir(parents=True, exist_ok=True)
    _create(secret_file, f'{certificate}    secret-key = "{secret}"\n', mode=0o600)
    _create(public_file, certificate, mode=0o644)
    click.echo(f"Wrote {public_file} (share it) and {secret_file} (keep it here).", err=True)
    click.echo(public)


def _create(path: Path, text: str, *, mode: int) -> None:
    # zmq.auth.create_certificates would overwrite a key, and leave the secret readable by all.
    with os.fdopen(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, mode), "w") as file:
        file.write(text)
