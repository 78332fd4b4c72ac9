"""``stratapam init``: write a commented config to start from."""

from importlib import resources
from pathlib import Path

import click

from stratapam_service.cli.errors import UserError

SCENES = ("ultrasound", "sea", "air", "bearings")


@click.command("init")
@click.argument("path", default="stratapam.toml", type=click.Path(dir_okay=False, allow_dash=True))
@click.option("--scene", type=click.Choice(SCENES), default=SCENES[0], show_default=True)
@click.option("--force", is_flag=True, help="Replace the file if it exists.")
def command(path: str, scene: str, force: bool) -> None:
    """Write a commented config to PATH (stratapam.toml), or with - to standard output."""
    if path in SCENES:
        raise UserError(f"PATH: got {path!r}, which is a scene; give --scene {path}")
    text = template(scene)
    if path == "-":
        click.echo(text, nl=False)
        return
    try:
        with Path(path).open("w" if force else "x", encoding="utf-8") as file:
            file.write(text)
    except FileExistsError:
        raise UserError(f"{path} already exists; give another path, or --force") from None
    click.echo(f"Wrote {path}. Edit it, then run: stratapam check {path}", err=True)


def template(scene: str) -> str:
    """Return the config for one of `SCENES`."""
    folder = resources.files("stratapam_service.config") / "templates"
    return "\n".join((folder / f"{name}.toml").read_text("utf-8") for name in ("service", scene))
