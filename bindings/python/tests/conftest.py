"""The tests run against the installed wheel. bindings/test.sh sets VWAPD_BINARY."""

import io
import os
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest


@pytest.fixture
def command():
    """What `vwapd calc` prints for a file, given the keyword arguments of `vwapd.calc`."""

    def run(path, **settings):
        flags = [f"--{name.replace('_', '-')}={value}" for name, value in settings.items()]
        output = subprocess.check_output([os.environ["VWAPD_BINARY"], "calc", path, *flags])
        return pd.read_csv(io.BytesIO(output), parse_dates=["time"])

    return run


@pytest.fixture
def bars():
    """Six days around Thanksgiving 2025, with runs of no volume."""
    rows = np.arange(3000)
    close = 100 + np.sin(rows / 9)
    volume = np.where(rows % 50 < 9, 0, 1 + np.cos(rows) ** 2)
    columns = {"open": close, "high": close + 0.3, "low": close - 0.2, "close": close, "volume": volume}
    return pd.DataFrame({"time": 1764115200 + 180 * rows, **columns, "quote_volume": volume * (close + 0.1)})


@pytest.fixture
def bars_file(bars, tmp_path):
    bars.to_csv(tmp_path / "bars.csv", index=False)
    return tmp_path / "bars.csv"


@pytest.fixture
def real_files():
    if "real_data" in os.environ.get("TEST_SKIPPED", "").split():
        pytest.skip("VWAPD_TEST_DATA does not name the data folder")
    paths = sorted(Path(os.environ["VWAPD_TEST_DATA"], "expected").glob("*.candles.csv"))
    assert paths
    return [(path, "America/New_York" if path.name.startswith("spy") else "UTC") for path in paths]
