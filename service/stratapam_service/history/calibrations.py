"""The statements for calibrations: those that results name, and each stream's own."""

import sqlite3

import stratapam as sp
from stratapam_service.history.store import StoreError
from stratapam_service.pipeline.stored_calibration import StoredCalibration, parse_calibration


def read_calibration(db: sqlite3.Connection, calibration_id: str) -> StoredCalibration | None:
    """Return a stored calibration."""
    row = db.execute("SELECT json FROM calibrations WHERE id = ?", (calibration_id,)).fetchone()
    try:
        return row and parse_calibration(row[0])
    except sp.InputError as error:
        raise StoreError(f"stored calibration {calibration_id}: {error}") from error
