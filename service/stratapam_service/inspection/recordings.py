"""What `inspect` says of a recording: how it would be read."""

from datetime import UTC, datetime
from typing import Any

from stratapam.formats import open_recording
from stratapam_service.batch.files import Files
from stratapam_service.terminal import plural, printable


def examine(files: Files) -> dict[str, Any]:
    """Return what the readers make of the files, as JSON values."""
    with open_recording(files.paths, **files.options) as recording:
        start = recording.start_ns
        known = start is not None and 0 <= start < 2**63
        began = datetime.fromtimestamp((start or 0) / 1e9, UTC).isoformat() if known else None
        return {
            "recording": files.name,
            "files": len(files.paths),
            "channels": recording.channels,
            "names": recording.names,
            "dtype": recording.dtype.name,
            "sample_rate": recording.sample_rate,
            "carrier": recording.carrier,
            "samples": sum(stop - first for first, stop, _ in recording.segments),
            "segments": len(recording.segments),
            "bursts": sum(burst for _, _, burst in recording.segments),
            "seconds": recording.sample_rate and recording.samples / recording.sample_rate,
            "start": began,
            "positions": recording.positions is not None,
        }


def describe_recording(report: dict[str, Any]) -> str:
    """Return `examine`'s report as lines of text."""
    parts = plural(report["segments"], "burst" if report["bursts"] else "segment")
    carrier = f", about a carrier of {report['carrier']:g} Hz" if report["carrier"] else ""
    rate = report["sample_rate"]
    over = f", over {report['seconds']:g} s" if rate else ""
    rows = {
        "channels": f"{report['channels']} of {report['dtype']}",
        "order": ", ".join(report["names"] or ()),
        "rate": f"{rate:.10g} Hz{carrier}" if rate else "not in the file",
        "samples": f"{report['samples']:,} in {parts}{over}",
        "start": report["start"],
        "positions": "in the file" if report["positions"] else "not in the file",
    }
    lines = [f"{report['recording']} ({plural(report['files'], 'file')})"]
    lines += [f"  {label:<11}{text}" for label, text in rows.items() if text]
    return "\n".join(map(printable, lines))
