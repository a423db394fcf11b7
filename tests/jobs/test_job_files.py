import codecs
from pathlib import Path

import numpy as np
import pytest

import closebell
from closebell import InputError

RISK = ['kind = "risk"', "as_of = 2024-03-15", 'positions = "held.csv"', 'market = "market.csv"']
SCAN = [
    'kind = "scan"',
    "[fixed]",
    'model = "black_scholes"',
    'instrument = "european"',
    'right = "put"',
    *(f"{name} = 1" for name in ("spot", "strike", "t")),
    "r = 0",
]


@pytest.fixture(autouse=True)
def _files(write):
    write("held.csv", "underlying,instrument,quantity", "A,stock,3")
    write("market.csv", "underlying,spot", "A,7")


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["seed = 1"], "the job needs a kind: risk or scan"),
        (['kind = "rsk"'], "row 1: key 'kind': unknown kind 'rsk'; did you mean 'risk'"),
        (['kind = "risk'], "row 1: this is not valid TOML"),
        ([*RISK, r'curve = "C:\data\curve.csv"'], "row 5: this is not valid TOML.*Windows path"),
        (RISK[:2], "key 'positions': the job needs this key"),
        (RISK[:3], "the job needs a market file, or quotes"),
        ([*RISK, 'histroy = "h.csv"'], "row 5: key 'histroy': unknown key 'histroy'; did you mean 'history'"),
        ([*RISK, "[var]", "windw = 5"], "row 6: key 'var.windw'.*did you mean 'window'"),
        ([*RISK, "[var]", "window = 5"], "row 5: key 'var': VaR needs a history"),
        ([*RISK, "[var]", "window = 2.5"], "row 6: key 'var.window': must be a whole number, not 2.5"),
        ([*RISK, "[var]", "window = 0"], "row 6: key 'var.window': must be greater than or equal to 1, not 0"),
        ([*RISK, "[var]", "confidence = [99]"], "row 6: key 'var.confidence'.*99% is 0.99"),
        ([*RISK, "[stress]", "spot = [-10, 10]"], "row 6: key 'stress.spot'.*a fall of 10% is -0.1"),
        ([*RISK, "[stress]", "vol = [5]"], "row 6: key 'stress.vol'.*5 points is 0.05"),
        ([*RISK, "[stress]", "spot = [nan]"], "must be a finite number"),
        ([*RISK, "[stress]", "spot = [true]"], "must be a number, not True"),
        ([*RISK, "[stress]", "spot = [0.1, 0.1]"], "0.1 is given twice"),
        ([*RISK, 'accuracy = "best"'], "row 5: key 'accuracy': must be 'fast', 'standard' or 'high', not 'best'"),
        ([RISK[0], 'as_of = "15/03/2024"', *RISK[2:]], "row 2: key 'as_of': '15/03/2024' is not a date"),
        ([RISK[0], "as_of = 20240315", *RISK[2:]], "row 2: key 'as_of': must be a date"),
        ([*RISK, 'curve = "absent.csv"'], r"absent\.csv: there is no such file"),
        ([*RISK, 'curve = ""'], "row 5: key 'curve': the file's name is empty"),
        ([*RISK, 'history = { BRK.B = "b.csv" }'], "row 5: key 'history': give one file, or a table like"),
        (SCAN, "the scan needs sigma"),
        ([*SCAN, "sigmma = 0.2"], "row 10: key 'fixed.sigmma': unknown input 'sigmma'; did you mean 'sigma'"),
        ([*SCAN, 'sigma = "high"'], "row 10: key 'fixed.sigma': must be a finite number"),
        ([*SCAN, "[grid]", "r = [0, 1]"], "is given in more than one of"),
        ([*SCAN, "[grid]", "sigma = { from = 0, to = 1 }"], "row 11: key 'grid.sigma': write a list, or"),
        ([*SCAN, "[grid]", "sigma = []"], "needs 1 to"),
        ([*SCAN, "[grid]", 'method = ["tree"]'], "row 11: key 'grid.method': unknown method 'tree'"),
        ([*SCAN, "[sample]", "sigma = [0, 1]"], "key 'sample.count': give the number of points"),
        ([*SCAN, "[sample]", "count = 4", "sigma = [1, 0]"], "row 12: key 'sample.sigma': must be a range"),
        ([*SCAN, "[grid]", "q = [0, 0.1]", "[sample]", "count = 16000000", "sigma = [0, 1]"], "32,000,000 points"),
    ],
)
def test_a_malformed_job_is_refused_with_its_place_and_nothing_is_stored(write, tmp_path, lines, message):
    with pytest.raises(InputError, match=message):
        closebell.run(write("job.toml", *lines))
    assert not (tmp_path / "ledger").exists()


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_paths_are_relative_to_a_job_file_however_it_was_saved(tmp_path, encoding):
    (tmp_path / "job.toml").write_bytes(codecs.encode("\r\n".join(RISK), encoding))
    assert closebell.run(tmp_path / "job.toml").summary["totals"]["value"] == 21


def test_a_dictionary_takes_paths_arrays_and_dates_as_text(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    job = {"kind": "risk", "as_of": "2024-03-15", "positions": Path("held.csv"), "market": "market.csv"}
    assert closebell.run(job | {"stress": {"spot": np.array([-0.5, 1])}})["stress"]["pnl"].to_list() == [-10.5, 21]
