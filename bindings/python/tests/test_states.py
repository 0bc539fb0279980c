"""VWAP and RollingVWAP."""

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from vwapd import VWAP, RollingVWAP

PRICES, VOLUMES = [10, 20, 30, 40], [1, 3, 1, 2]
FIELDS = ["high", "low", "close", "volume"]


@pytest.mark.parametrize(
    "kind",
    [
        list,
        tuple,
        np.array,
        np.float32,
        pd.Series,
        pl.Series,
        pa.array,
        lambda values: np.repeat(np.float64(values), 2)[::2],
    ],
)
def test_the_worked_examples(kind):
    columns = [kind(values) for values in (PRICES, PRICES, PRICES, VOLUMES)]
    values = VWAP().batch(*columns)
    assert isinstance(values, np.ndarray)
    assert values.tolist() == [10, 17.5, 20, 25.714285714285715]
    assert_array_equal(RollingVWAP(3).batch(*columns), [np.nan, np.nan, 20, 28.333333333333332])


def test_a_window_warms_up_has_bands_and_resets():
    window = RollingVWAP(2)
    assert (window.update(1, 1, 1, 1), window.sigma, window.is_ready(), window.warmup_period()) == (
        None,
        None,
        False,
        2,
    )
    assert window.batch_bands([3], [3], [3], [1], 2)["upper"].tolist() == [4]
    assert (window.value, window.sigma, window.upper(), window.lower(1.5), window.is_ready()) == (2, 1, 3, 0.5, True)
    assert window.batch([], [], [], []).shape == (0,)
    window.reset()
    assert window.update(1, 1, 1, 1) is None


def test_the_traded_price_comes_from_the_quote_volume():
    assert VWAP(price="traded").update(12, 9, 12, 2, quote_volume=21) == 10.5
    assert VWAP(price="traded").batch([12], [9], [12], [2], quote_volume=[21]).tolist() == [10.5]


@pytest.mark.parametrize("make", [VWAP, lambda: RollingVWAP(2), lambda: RollingVWAP(3)])
@pytest.mark.parametrize("method", ["batch", "batch_bands"])
@pytest.mark.parametrize(
    ("close", "cause"),
    [
        ([1], "row 1: high has 2 values, but close has 1"),
        ([1, np.nan], "row 1: close is NaN"),
        ([1, None], "row 1: close is NaN"),
        (np.ma.masked_equal([1, 2], 2), "row 1: close is NaN"),
        ([1, -1], "row 1: close is -1"),
        ([1, "x"], "row 1: close is 'x'"),
        ([[1], [1]], "close has 2 dimensions"),
    ],
)
def test_a_bad_batch_is_named_and_adds_no_bar(make, method, close, cause):
    state = make()
    state.batch(*[[5, 5, 5]] * 4)
    with pytest.raises(ValueError, match=cause):
        getattr(state, method)([1, 1], [1, 1], close, [1, 1])
    assert state.value == 5


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        *[(lambda period=period: RollingVWAP(period), "at least 1 bar") for period in (0, -1, 10**30)],
        (lambda: VWAP(bands="weigthed"), "did you mean weighted"),
        (lambda: VWAP().update(1, 2, 1, 1), "low 2 is above high 1"),
        (lambda: VWAP().upper(np.nan), "multiplier is NaN"),
    ],
)
def test_a_wrong_value_is_named(call, cause):
    with pytest.raises(ValueError, match=cause):
        call()


def assert_same_as_the_command(command, path, timezone, bands):
    bars = pd.read_csv(path)
    expected = command(path, timezone=timezone, bands=bands)
    sessions = (expected["bars_in_day"] == 1).cumsum()
    for _, session in bars.groupby(sessions):
        columns, wanted = [session[name] for name in FIELDS], expected.loc[session.index]
        assert_array_equal(VWAP(bands=bands).batch(*columns), wanted["vwap"])
        assert_array_equal(VWAP(bands=bands).batch_bands(*columns, 2)["lower"], wanted["vwap_lower_2sd"])
        state = VWAP(bands=bands)
        updates = [(state.update(*bar), state.upper()) for bar in zip(*columns, strict=True)]
        assert_array_equal(np.array(updates, float), wanted[["vwap", "vwap_upper_1sd"]])

    rolling = RollingVWAP(5).batch(*[bars[name] for name in FIELDS])
    wanted = expected["rolling_vwap"].where(bars["volume"].rolling(5).max() > 0)
    assert_array_equal(rolling[sessions == 1], wanted[sessions == 1])
    assert_allclose(rolling, wanted, rtol=1e-15)


@pytest.mark.parametrize("bands", ["running", "weighted"])
def test_made_up_candles_give_the_bits_of_the_command(command, bars_file, bands):
    assert_same_as_the_command(command, bars_file, "UTC", bands)


@pytest.mark.parametrize("bands", ["running", "weighted"])
def test_real_candles_give_the_bits_of_the_command(command, real_files, bands):
    for path, timezone in real_files:
        assert_same_as_the_command(command, path, timezone, bands)
