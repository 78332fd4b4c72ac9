"""The ``stratapam`` command. Each subcommand is a module here that exports ``command``."""

import importlib
import os
from typing import Any

import click

from stratapam_service.cli.errors import UserError

# A command's module is imported only when it runs, so that --help and light commands do not
# wait for the numerical libraries.
COMMANDS = {
    "demo": "Run a simulated array into the real service.",
    "init": "Write a commented config, or propose one from a recording.",
    "check": "Report a config's resolution, memory, speed and warnings.",
    "serve": "Map live streams and publish the results.",
    "map": "Map recordings.",
    "calibrate": "Estimate the sound speed and the array's errors from recordings.",
    "replay": "Publish a recording as if it were hardware.",
    "record": "Save a live stream.",
    "inspect": "Show what a sender is really sending.",
    "keys": "Make a ZeroMQ CURVE key pair.",
    "validate": "Print the accuracy table.",
    "bench": "Print the speed table.",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        command: click.Command = importlib.import_module(f"{__name__}.{cmd_name}").command
        return command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(COMMANDS.items()))

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except BrokenPipeError:
            raise  # click ends quietly on `stratapam ... | head`
        except OSError as error:
            raise UserError(_describe(error)) from error
        except ValueError as error:
            from stratapam import InputError
            from stratapam_client.wire import WireError

            if isinstance(error, InputError | WireError):
                raise UserError(str(error)) from error
            raise


def _describe(error: OSError) -> str:
    if error.filename and error.strerror:
        return f"{error.filename}: {error.strerror}"
    return error.strerror or str(error)


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(package_name="stratapam")
def main() -> None:
    """Real-time passive acoustic mapping in stratified media."""
    from threadpoolctl import threadpool_limits

    # BLAS's own threads would fight the mapper's for the cores. The call reaches the libraries
    # that are loaded by now, and the variables those that load later.
    threadpool_limits(1, "blas")
    os.environ.update(OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")
