"""Writes Parquet files of many types and encodings with pyarrow."""

import datetime as dt
import decimal
import random
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq

Path("in").mkdir(exist_ok=True)
noon = dt.datetime(2024, 5, 1, 12)
pq.write_table(
    pa.table({"N": pa.array([1], pa.int32()), "big": [2**60 + 1], "at": [noon], "later": pa.nulls(1)}), "in/a.parquet"
)
nanoseconds = pa.array([1_714_564_800_000_000_001], pa.timestamp("ns"))
pq.write_table(pa.table({"n": [2.5], "big": [0.5], "at": nanoseconds, "later": [7]}), "in/b.parquet")
kinds = {
    "unsigned": pa.array([2**64 - 1], pa.uint64()),
    "money": [decimal.Decimal("1.50")],
    "clock": [dt.time(1, 2, 3)],
    "tags": [["x", None]],
    "point": [{"x": 1, "when": noon}],
    "pairs": pa.array([[("k", 1)]], pa.map_(pa.string(), pa.int8())),
    "bytes": [b"\x00\xff"],
    "coded": pa.array(["red"]).dictionary_encode(),
    "zoned": pa.array([noon], pa.timestamp("ms", "Asia/Tokyo")),
}
pq.write_table(pa.table(kinds), "kinds.parquet")
awkward = {"text": ["a" * 99, "z" * 99], "money": [decimal.Decimal("0.10")] * 2, "small": pa.array([0.5, 8], "float32")}
pq.write_table(pa.table(awkward | {"flag": [True, False]}), "bounded.parquet")
pq.write_table(pa.table(awkward | {"real": [1.5, float("nan")], "huge": ["é" * 2000] * 2}), "unbounded.parquet")

# One table in two codecs: snappy chunks are copied as they are, and gzip ones are encoded afresh.
random.seed(1)


def column(make):
    return [None if random.random() < 0.1 else make() for _ in range(30_000)]


wide = pa.table(
    {
        "whole": column(lambda: random.randrange(50)),
        "real": column(random.random),
        "text": column(lambda: "é" * random.randrange(30)),
        "time": column(lambda: noon + dt.timedelta(microseconds=random.randrange(10**12))),
        "flag": column(lambda: random.random() < 0.5),
    }
)
for codec in ("snappy", "gzip"):
    pq.write_table(wide, f"{codec}.parquet", compression=codec, row_group_size=12_000, write_page_checksum=True)
print("null")
