"""``stratapam bench`` prints its tables. No test depends on how long anything takes."""

import json

import pytest
from click.testing import CliRunner

from stratapam_service.cli import main


@pytest.mark.slow
def test_hard_windows_are_timed_beside_clean_ones():
    result = CliRunner().invoke(main, ["bench", "--windows", "2", "--rounds", "1", "--json"])
    costs = {row["kind"]: row for row in json.loads(result.stdout)["windows"]}
    assert "cloud" in costs
    for cost in costs.values():
        assert cost["ratio"] == pytest.approx(cost["hard"] / cost["clean"])
        assert cost["tail"] >= cost["ratio"]
