"""Reads the folder `out` with three programs, and compares each table with `records.jsonl`."""

import datetime
import json

import duckdb
import pandas as pd
import polars as pl


def plain(value):
    if pd.isna(value):
        return None
    if isinstance(value, datetime.datetime):
        return value.timestamp()
    return str(value) if isinstance(value, datetime.date) else value


with open("records.jsonl") as lines:
    expected = [json.loads(line) for line in lines]
for record in expected:
    for key in ["time", "known_at"]:
        record[key] = datetime.datetime.fromisoformat(record[key]).timestamp()
names = list(expected[-1])
absent = {name: False if name.endswith("complete") else None for name in names}
expected = [absent | record for record in expected]

tables = {
    "duckdb": duckdb.sql("FROM 'out/*/*.parquet'").pl().to_dicts(),
    "polars": pl.read_parquet("out").to_dicts(),
    "pandas": pd.read_parquet("out").to_dict("records"),
}
for reader, rows in tables.items():
    rows = [{key: plain(value) for key, value in row.items()} for row in rows]
    for row, record in zip(rows, expected, strict=True):
        assert row == record, (reader, row, record)
    print(reader, len(rows))
