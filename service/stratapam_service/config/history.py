"""The ``[history]`` table, and the history's fixed limits."""

from typing import Annotated

from pydantic import Field

from stratapam_service.config.base import Bytes, ConfigPath, Duration, Section

MAX_BACKLOG = 20_000
"""Results waiting for the disk: about 50 MB, or 20 s at 1,000 maps a second."""

MAX_QUEUED_MEDIA = 32
"""Different media among one stream's waiting results."""

MAX_CHANGES = 10_000
"""Changes kept for one stream; also those of all streams that may wait for the disk."""


class HistoryConfig(Section):
    """Where past results are kept, and for how long."""

    enabled: bool = True
    path: ConfigPath | None = None
    max_age: Annotated[Duration, Field(gt=0)] = 30 * 86400.0
    resume_within: Annotated[Duration, Field(ge=0)] = 600.0
    max_size: Annotated[Bytes, Field(ge=2**18)] = 10**9
