"""Every field of the library's `Source` reaches every output, in the places that scripts expect."""

import csv
import json
from dataclasses import asdict, fields

import numpy as np

import stratapam as sp
import stratapam_client
from stratapam.model.geography import GEOGRAPHIC
from stratapam_service.api import schemas
from stratapam_service.export import columns
from tests.support.recordings import config_file, moving, run

ALL_KEYS = {"id", "band", *(item.name for item in fields(sp.Source))}
KEYS = ALL_KEYS - set(GEOGRAPHIC)  # the others come only with an array that has an origin
VERSION_1 = (
    "time,window,seq,sample,profile,id,band,x,y,z,sigma_x,sigma_y,sigma_z,rho_xz,"
    "level_db,snr_db,edge"
)


def test_json_lines_csv_and_the_client_hold_every_field(tmp_path):
    np.save(tmp_path / "a.npy", moving(1))
    outputs = ("--sources", tmp_path / "a.jsonl", "--sources", tmp_path / "a.csv")
    run("map", config_file(tmp_path), tmp_path / "a.npy", *outputs)
    result = json.loads((tmp_path / "a.jsonl").read_text())
    (source,) = result["sources"]
    assert set(source) == KEYS
    assert set(schemas.Source.model_fields) == ALL_KEYS
    read = asdict(stratapam_client.Result.from_json(result).sources[0])
    assert read == source | dict.fromkeys(GEOGRAPHIC)
    (row,) = csv.DictReader((tmp_path / "a.csv").read_text().splitlines())
    expected = {key: "" if value is None else str(value).lower() for key, value in source.items()}
    assert {key: row[key] for key in KEYS} == expected


def test_the_columns_of_version_1_come_first():
    assert columns.heading("sources").startswith(VERSION_1)
