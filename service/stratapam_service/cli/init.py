"""``stratapam init``: write a commented config to start from.

The numerical libraries take seconds to import, so only `--from` and `--sample` import them.
"""

import shlex
from importlib import resources
from pathlib import Path
from typing import Any

import click
from click.core import ParameterSource

from stratapam_service.cli import options as shared
from stratapam_service.cli.errors import UserError
from stratapam_service.terminal import WarningPrinter, say

SCENES = ("ultrasound", "sea", "air", "bearings")
_PATH = "stratapam.toml"
_IN_CONFIG = ("sample_rate", "carrier", "elements")  # the other reader options must be repeated
_KNOWN = ("pitch", "positions", "sound_speed", "drive")


@click.command("init")
@click.argument("path", default=_PATH, type=click.Path(dir_okay=False, allow_dash=True))
@click.argument("more", metavar="", nargs=-1)
@click.option("--scene", type=click.Choice(SCENES), default=SCENES[0], show_default=True)
@click.option("--sample", is_flag=True, help="Also write a simulated recording, as PATH with .h5.")
@click.option("--force", is_flag=True, help="Replace files that exist.")
@click.option("--from", "source", metavar="RECORDING...", help="Propose the config from its data.")
@click.option("--pitch", type=shared.metres, help="With --from: of a line of elements.")
@click.option("--positions", type=shared.PATH, help="With --from: a file of the elements' places.")
@click.option("--sound-speed", type=shared.speed, help="With --from: in m/s.")
@click.option("--drive", type=shared.hertz, help="With --from: map cavitation at this drive.")
@shared.elements_option
@shared.reader_options
def command(
    path: str,
    more: tuple[str, ...],
    scene: str,
    sample: bool,
    force: bool,
    source: str | None,
    **given: Any,
) -> None:
    """Write a commented config to PATH (stratapam.toml), or with - to standard output.

    With --from, PATH must end in .toml; other names are further files of the recording.
    """
    given = {key: value for key, value in given.items() if value is not None}
    # The shell turns `--from *.SAC` into one option and many arguments.
    names = (path, *more)
    further = [name for name in names if source and not (name == "-" or name.endswith(".toml"))]
    path, *extra = [name for name in names if name not in further] or [_PATH]
    if extra:
        raise UserError(f"PATH: got {path!r} and {extra[0]!r}; give one")
    if path in SCENES:
        raise UserError(f"PATH: got {path!r}, which is a scene; give --scene {path}")
    if source is not None:
        chosen = click.get_current_context().get_parameter_source("scene")
        if sample or chosen is not ParameterSource.DEFAULT:
            raise UserError("--from takes the scene from a recording; leave out --scene, --sample")
        _from_recording(path, [source, *further], given, force)
    elif given:
        option = "--" + next(iter(given)).replace("_", "-")
        raise UserError(f"{option} describes a recording; name that with --from")
    elif sample:
        _with_sample(path, scene, force)
    elif _write(path, template(scene), force):
        say(f"Wrote {path}. Edit it, then run: {shlex.join(['stratapam', 'check', path])}")


def template(scene: str) -> str:
    """Return the config for one of `SCENES`."""
    return f"{_part('service')}\n{_part(scene)}"


def _part(name: str) -> str:
    folder = resources.files("stratapam_service") / "config" / "templates"
    return (folder / f"{name}.toml").read_text("utf-8")


def _with_sample(path: str, scene: str, force: bool) -> None:
    from stratapam_service.demo.samples import SAMPLES, write_sample

    if path == "-" or not Path(path).name or Path(path).suffix == ".h5":
        raise UserError("--sample writes its recording beside PATH; give one such as probe.toml")
    recording = Path(path).with_suffix(".h5")
    _refuse_existing(str(recording), force)
    _write(path, template(scene), force)
    write_sample(scene, recording)
    say(f"Wrote {path}, and {recording}, which simulates {SAMPLES[scene].about}.")
    say(f"Now run: {shlex.join(['stratapam', 'map', path, str(recording)])}")


def _from_recording(path: str, names: list[str], given: dict[str, Any], force: bool) -> None:
    from stratapam import StratapamWarning
    from stratapam_service.proposal import Known, propose

    _refuse_existing(path, force)
    known = Known(**{key: given.pop(key, None) for key in _KNOWN})
    with WarningPrinter().catching(StratapamWarning):
        draft = propose([Path(name) for name in names], given, known, Path(path).absolute().parent)
    if _write(path, f"{_part('service')}\n{draft.text}", force):
        flags = [
            f"--{key}" if value is True else f"--{key}={value}"
            for key, value in given.items()
            if key not in _IN_CONFIG
        ]
        next_command = shlex.join(["stratapam", "map", path, *names, *flags])
        _summarise(path, draft.supply, draft.check, next_command)


def _summarise(path: str, supply: list[str], check: list[str], next_command: str) -> None:
    say(f"Wrote {path}.")
    for mark, notes in (("SUPPLY", supply), ("CHECK", check)):
        for note in notes:
            say(f"  {mark} {note}")
    if supply:
        say("Fill in what is marked SUPPLY, or run this again with those options and --force.")
    say(f"Then run: {next_command}")


def _refuse_existing(path: str, force: bool) -> None:
    if path != "-" and not force and Path(path).exists():
        raise UserError(f"{path} already exists; give another path, or --force")


def _write(path: str, text: str, force: bool) -> bool:
    """Return whether the text went to a file."""
    if path == "-":
        click.echo(text, nl=False)
        return False
    _refuse_existing(path, force)
    with Path(path).open("w" if force else "x", encoding="utf-8") as file:
        file.write(text)
    return True
