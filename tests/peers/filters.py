"""filters.py write SEED makes Parquet files with awkward values of every type.

filters.py compare SEED TABLE... filters each table through DuckDB, both engines of deltalake and `medallion sql`,
and compares the rows that they find with a scan of the source files in plain Python.
"""

import datetime as dt
import json
import operator
import os
import random
import subprocess
import sys
import warnings
from decimal import Decimal
from pathlib import Path

import duckdb
import pyarrow as pa
import pyarrow.parquet as pq
from deltalake import DeltaTable, QueryBuilder
from duckdb_extensions import import_extension

warnings.simplefilter("ignore", DeprecationWarning)
action, seed, *tables = sys.argv[1:]
chance = random.Random(int(seed))

MOMENTS = [dt.datetime(1, 1, 2), dt.datetime(1969, 12, 31, 23, 59, 59, 999999), dt.datetime(2024, 5, 1, 12, 0, 0, 500)]
MOMENTS += [dt.datetime(2024, 5, 1, 12), dt.datetime(9999, 12, 30, 23, 59, 59, 999001)]
COLUMNS = {
    "flag": (pa.bool_(), "boolean", [False, True]),
    "tiny": (pa.int8(), "tinyint", [-128, 0, 127]),
    "small": (pa.int16(), "smallint", [-32768, 0, 32767]),
    "whole": (pa.int32(), "int", [-(2**31), 0, 7, 2**31 - 1]),
    "long": (pa.int64(), "bigint", [-(2**63) + 1, 0, 2**53 + 1, 2**63 - 1]),
    "single": (pa.float32(), "float", [-1.5, 0.0, 0.10000000149011612, 16777216.0]),
    "double": (pa.float64(), "double", [-1e300, 0.0, 0.0, 0.1, 3e-7, 1e300]),
    "money": (pa.decimal128(18, 8), "decimal(18,8)", [Decimal(text) for text in ["-5", "0", "0.000003", "12345.678"]]),
    "vast": (pa.decimal128(38, 2), "decimal(38,2)", [Decimal(text) for text in ["-0.01", "9007199254740993.01"]]),
    "text": (pa.string(), "varchar", ["a", "z" * 90 + "a", "z" * 90 + "b", "é", "\U0001f600" * 40, "O'Hara"]),
    "label": (pa.string(), "varchar", ["a b", "Zürich", "50%", "x/y=z"]),
    "day": (pa.date32(), "date", [dt.date(1, 1, 2), dt.date(2024, 2, 29), dt.date(9999, 12, 31)]),
    "wall": (pa.timestamp("us"), "timestamp", MOMENTS),
    "instant": (pa.timestamp("us", "UTC"), "timestamptz", [moment.replace(tzinfo=dt.UTC) for moment in MOMENTS]),
}
OPERATORS = {"=": operator.eq, "<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


def write():
    Path("in").mkdir()
    for file in range(6):
        columns = {"id": pa.array(range(file * 3, file * 3 + 3))}
        for name, (arrow_type, _, values) in COLUMNS.items():
            # With few values in a file, each is one of its bounds.
            few = chance.sample([*values, None], chance.randint(1, 2))
            columns[name] = pa.array(chance.choices(few, k=3), arrow_type)
        pq.write_table(pa.table(columns), f"in/{file}.parquet")


def filters():
    """Each has its SQL, its form for pyarrow, and its meaning."""
    for name, (_, sql_type, values) in COLUMNS.items():
        yield f'"{name}" is null', None, lambda row, name=name: row[name] is None
        for symbol in ["=", *chance.sample(sorted(OPERATORS.keys() - {"="}), 2)]:
            for value in chance.sample(values, 2) if symbol == "=" else [chance.choice(values)]:
                text = f"{value:f}" if isinstance(value, Decimal) else str(value).replace("'", "''")

                def holds(row, name=name, symbol=symbol, value=value):
                    return row[name] is not None and OPERATORS[symbol](row[name], value)

                yield f"\"{name}\" {symbol} cast('{text}' as {sql_type})", (name, symbol, value), holds


def ours(table, conditions):
    counts = ", ".join(f"(select count(*) from {table} where {sql}) as c{i}" for i, sql in enumerate(conditions))
    command = [os.environ["MEDALLION"], "sql", os.environ["PIPELINE"], f"select {counts}", "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return json.loads(done.stdout).values()


def for_datafusion(sql):
    """Its own timestamps are in nanoseconds, which do not reach the years 1 and 9999."""
    for name, arrow_type in [("timestamptz", 'Timestamp(µs, "UTC")'), ("timestamp", "Timestamp(µs)")]:
        if sql.endswith(f" as {name})"):
            return sql.replace("cast(", "arrow_cast(").replace(f" as {name})", f", '{arrow_type}')")
    return sql


def compare(name):
    rows = pq.read_table("in").to_pylist()
    folder = Path("lake", *name.split(".")).absolute()
    table = DeltaTable(folder)
    queries = QueryBuilder().register("t", table)
    chosen = list(filters())
    for (sql, form, holds), count in zip(chosen, ours(name, [sql for sql, _, _ in chosen]), strict=True):
        expected = sorted(row["id"] for row in rows if holds(row))
        by_sql = pa.table(queries.execute(f"select id from t where {for_datafusion(sql)}").read_all())
        found = {
            "DuckDB": [row[0] for row in db.sql(f"select id from delta_scan('{folder}') where {sql}").fetchall()],
            "deltalake SQL": by_sql["id"].to_pylist(),
        }
        if form:
            found["deltalake pyarrow"] = table.to_pyarrow_table(columns=["id"], filters=[form])["id"].to_pylist()
        for reader, ids in found.items():
            assert sorted(ids) == expected, (name, sql, reader, ids, expected)
        assert count == len(expected), (name, sql, "medallion", count, expected)
    return len(chosen)


if action == "write":
    print(json.dumps(write()), flush=True)
else:
    import_extension("delta")
    db = duckdb.connect(config={"autoinstall_known_extensions": False})
    db.sql("load delta; set timezone = 'UTC'")
    print(sum(map(compare, tables)), flush=True)
os._exit(0)  # pyarrow's threads can abort the interpreter as it shuts down
