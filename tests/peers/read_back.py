"""Reads every table of the lake with Python deltalake and DuckDB, and compares both with `medallion sql`."""

import json
import os
import subprocess
import sys
import warnings
from pathlib import Path

import duckdb
import pyarrow as pa
from deltalake import DeltaTable
from duckdb_extensions import import_extension

warnings.simplefilter("ignore", DeprecationWarning)
import_extension("delta")
db = duckdb.connect(config={"autoinstall_known_extensions": False})
db.sql("load delta; set timezone = 'UTC'")


def ours(query):
    command = [os.environ["MEDALLION"], "sql", os.environ["PIPELINE"], query, "--format", "json"]
    done = subprocess.run(command, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return list(json.loads(done.stdout).values())


def summaries(schema, micros):
    """Aggregates that depend on every value of every column."""
    parts = ["count(*)"]
    for field in schema:
        name = f'"{field.name}"'
        parts.append(f"count({name})")
        if pa.types.is_timestamp(field.type):
            parts += [f"min({micros(name)})", f"sum({micros(name)} % 1000003)"]
        elif pa.types.is_integer(field.type) or pa.types.is_floating(field.type):
            parts.append(f"sum(cast({name} as double))")
        elif pa.types.is_string(field.type):
            parts += [f"max({name})", f"sum(length({name}))"]
    return ", ".join(f"{part} as c{index}" for index, part in enumerate(parts))


def literal(value):
    return repr(value) if isinstance(value, int) else "'" + str(value).replace("'", "''") + "'"


def same(left, right):
    if left == "NaN":
        return right != right
    is_real = isinstance(left, float) and right is not None
    return abs(left - float(right)) <= 1e-9 * max(1, abs(left)) if is_real else left == right


def check(name, folder):
    table = DeltaTable(folder)
    rows = table.to_pyarrow_table()
    scan = f"delta_scan({literal(str(folder))})"
    expected = ours(f"select {summaries(rows.schema, lambda c: f'cast({c} as bigint)')} from {name}")
    for source in ("rows", scan):
        found = db.sql(f"select {summaries(rows.schema, lambda c: f'epoch_us({c})')} from {source}").fetchone()
        assert all(map(same, expected, found)), (name, source, expected, found)

    # A bound in the statistics that is too tight shows at a column's extremes.
    filters = []
    for field in rows.schema:
        if not pa.types.is_nested(field.type) and not pa.types.is_binary(field.type):
            low, high = db.sql(f'select min("{field.name}"), max("{field.name}") from rows').fetchone()
            high = low if high != high else high  # the readers disagree on where NaN sorts
            filters += [(field.name, "=", low), (field.name, "=", high)] if low is not None else []
    conditions = [f'"{column}" {operator} {literal(value)}' for column, operator, value in filters]
    counts = ", ".join(f"(select count(*) from {name} where {c}) as c{i}" for i, c in enumerate(conditions))
    for condition, wanted, count in zip(conditions, filters, ours(f"select {counts}") if filters else [], strict=True):
        by_duckdb = db.sql(f"select count(*) from {scan} where {condition}").fetchone()[0]
        by_deltalake = table.to_pyarrow_table(filters=[wanted]).num_rows
        assert count == by_duckdb == by_deltalake > 0, (name, condition, count, by_duckdb, by_deltalake)
    protocol = table.protocol()
    return {"rows": rows.num_rows, "protocol": [protocol.min_reader_version, protocol.min_writer_version]}


folders = sorted(log.parent for log in Path("lake").absolute().glob("*/*/_delta_log"))
named = {f"{folder.parent.name}.{folder.name}": folder for folder in folders}
print(json.dumps({name: check(name, folder) for name, folder in named.items() if name in (sys.argv[1:] or named)}))
sys.stdout.flush()
os._exit(0)  # pyarrow's threads can abort the interpreter as it shuts down
