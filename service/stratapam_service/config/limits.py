"""The limits on what streams take in and hold. `docs/operations.md` lists them."""

from stratapam_service.config.base import Bytes, Count, Section

MIB = 2**20

CONFIG_BYTES = MIB
STREAMS = 256
BANDS = 32
NAME_CHARACTERS = 128
# One more than a frame has, so that the decoder can see that there are too many.
MESSAGE_PARTS = 4
WAITING_WINDOWS = 1024
# Sets of mappers that a stream keeps, one for each rate and window length that it has met.
WINDOW_SPECS = 8
# What is remembered of senders, to tell late frames from repeated ones.
RUNS = 16
GAPS = 256
ERROR_CHARACTERS = 500
CALIBRATION_WINDOWS = 1000
CALIBRATION_UNDOS = 8
LIVE_TABLE_CACHE = 64 * MIB


class Limits(Section):
    """The `[limits]` table.

    Attributes:
        frame: The largest message part. ZeroMQ refuses a larger one before it allocates.
        receive_queue: Messages that ZeroMQ holds for each sender until they are read.
        window: The largest window, as the sender's samples.
        backlog: Samples that wait to be mapped, for each stream.
        tables: The tables of one band.
        table_cache: Tables kept, by the whole process, for media that may come back.
        calibration: Samples that are held for a calibration, for each stream.
    """

    frame: Bytes = 128 * MIB
    receive_queue: Count = 32
    window: Bytes = 256 * MIB
    backlog: Bytes = 128 * MIB
    tables: Bytes = 1024 * MIB
    table_cache: Bytes = 512 * MIB
    calibration: Bytes = 256 * MIB

    @property
    def live_table_cache(self) -> int:
        """`table_cache` for the service, where the default is smaller than for files.

        A stream holds the tables that it uses, so there the cache fills only with past media.
        """
        return self.table_cache if "table_cache" in self.model_fields_set else LIVE_TABLE_CACHE


DEFAULT_LIMITS = Limits()
