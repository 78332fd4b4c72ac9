"""The error that a command reports to its user."""

import click


class UserError(click.ClickException):
    """Something that the user can put right: one message, no traceback."""

    exit_code = 2
