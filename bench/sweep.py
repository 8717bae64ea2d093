"""Looks for cliffs: many small works, one line each, beside DuckDB."""

import json
import os
import shutil
import statistics
import sys
import time
from argparse import Namespace
from collections.abc import Callable
from functools import partial
from pathlib import Path

import duckdb
import samples
from measure import Trial, medallion, query
from sweep_works import WORKS, Work

ROWS = 3_000_000
WIDE_COLUMNS = 2000
# How DuckDB writes each, and reads it.
FORMATS = {
    "csv": ("format csv", "read_csv('{}', all_varchar = true)"),
    "csv.gz": ("format csv", "read_csv('{}', all_varchar = true)"),
    "jsonl": ("format json", "'{}'"),
    "json": ("format json, array true", "'{}'"),
    "parquet": ("format parquet", "'{}'"),
}


def make_tables(folder: Path, rows: int) -> None:
    """One order in a hundred comes twice, and one customer in fifty is unknown."""
    orders = f"""
        select i as order_id, (hash(i) % {rows // 6})::long as customer_id,
            'c' || customer_id || '@example.com' as email, 's' || hash(i, 1) % 6 as status,
            'p' || customer_id % 30000 as postcode, (hash(i, 2) % 11)::int as items,
            (hash(i, 3) % 90000 + 1)::long as cents, (cents / 100)::varchar as amount,
            to_timestamp(1300000000 + i * {3e8 / rows}) as placed_at,
            strftime(placed_at, '%d/%m/%Y %H:%M:%S') as placed,
            40 + hash(i, 4) % 10000 / 1e4 as lat, -74 + hash(i, 5) % 10000 / 1e4 as lon,
            json_object('box', {{'kg': items}}, 'tags', [status, postcode])::varchar as details
        from (select range - (range % 100 = 1)::int as i from range({rows}))"""
    customers = f"""
        select i as customer_id, 'c' || i || '@example.com' as email, 't' || i % 900 as town
        from range({rows // 6}) as t(i) where i % 50 > 0"""
    bands = "select i * 90 as low, low + 90 as high from range(1001) as t(i)"
    for name, sql in {"orders": orders, "customers": customers, "bands": bands}.items():
        duckdb.sql(f"copy ({sql}) to '{folder}/{name}.parquet'")


def report(name: str, rounds: int, ours: Callable[[], Trial], theirs: str, folder: Path, first: str = "") -> float:
    """Gives the ratio of the times. Our answer is a number of rows, which DuckDB's must equal. It runs `first` too."""
    database = duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": str(folder / "spill")})
    database.execute("set enable_progress_bar = false; set timezone = 'UTC'")
    if limit := os.environ.get("MEDALLION_MEMORY_LIMIT"):
        database.execute("set memory_limit = ?", [limit])
    for file in folder.glob("*.parquet"):
        database.read_parquet(str(file)).create_view(file.stem)

    trials, their_seconds = [], []
    for _ in range(rounds):
        trials.append(ours())
        start = time.perf_counter()
        database.execute(first)
        rows = database.execute(f"copy ({theirs}) to '{folder}/duckdb.out' (format parquet)").fetchall()[0][0]
        their_seconds.append(time.perf_counter() - start)
        if trials[-1].answer != rows:
            sys.exit(f"{name}: we give {trials[-1].answer} rows, and DuckDB {rows}")

    seconds, peer = statistics.median(trial.seconds for trial in trials), statistics.median(their_seconds)
    memory = max(trial.memory_mb for trial in trials)
    print(f"  {name:18}{seconds:7.2f} s{memory:7.0f} MB   DuckDB{peer:7.2f} s   ratio{seconds / peer:6.2f}", flush=True)
    return seconds / peer


def build(folder: Path, settings: dict[str, object], table: str) -> Trial:
    """Builds a table anew. Any bronze table that it reads is there already."""
    file, lake = folder / "pipeline.yaml", folder / "lake"
    file.write_text(json.dumps({"version": 1, **settings}))
    for stale in [*lake.glob(table.replace(".", "/") + "*"), lake / "audit"]:
        shutil.rmtree(stale, ignore_errors=True)
    trial = medallion("run", file, "--table", table)
    return Trial(trial.seconds, trial.memory_mb, query(file, lake, f"select count(*) from {table}")[0][0])


def race_works(given: Namespace, folder: Path, works: dict[str, Work]) -> list[float]:
    bronze = {file.stem: {"path": file.name} for file in folder.glob("*.parquet")}
    shutil.rmtree(folder / "lake", ignore_errors=True)
    for name in bronze:
        build(folder, {"bronze": bronze}, f"bronze.{name}")

    ratios = []
    for name, work in works.items():
        if not given.only or name in given.only:
            settings: dict[str, object] = {"bronze": bronze, work.layer: {"result": work.settings}}
            ours = partial(build, folder, settings, f"{work.layer}.result")
            ratios.append(report(name, given.rounds, ours, work.duckdb, folder))
    return ratios


def tables(given: Namespace) -> Path:
    return samples.once(given.dir / "sweep", partial(make_tables, rows=int(ROWS * given.scale)))


def sweep(given: Namespace) -> None:
    print("\nRules, columns and gold tables, from bronze")
    race_works(given, tables(given), WORKS)


def race_formats(given: Namespace, folder: Path, table: str) -> None:
    for extension, (options, reader) in FORMATS.items():
        if given.only and extension not in given.only:
            continue
        file = folder / f"raw/{table}.{extension}"
        file.parent.mkdir(exist_ok=True)
        duckdb.sql(f"copy (from '{folder}/{table}.parquet') to '{file}' ({options})")
        settings: dict[str, object] = {"bronze": {"raw": {"path": str(file)}}}
        ours = partial(build, folder, settings, "bronze.raw")
        report(extension, given.rounds, ours, f"from {reader.format(file)}", folder)
        file.unlink()


def formats(given: Namespace) -> None:
    print("\nEach format into bronze")
    race_formats(given, tables(given), "orders")


def wide(given: Namespace) -> None:
    def make(folder: Path) -> None:
        columns = ", ".join(f"(hash(i, {n}) % 1000)::int as c{n}" for n in range(WIDE_COLUMNS))
        rows = int(10_000 * given.scale)
        duckdb.sql(f"copy (select {columns} from range({rows}) as t(i)) to '{folder}/orders.parquet'")

    def silver(**settings: object) -> dict[str, object]:
        return {"from": "bronze.orders", **settings}

    def rule(**check: object) -> dict[str, object]:
        return silver(rules=[{"name": "r", "columns": "all", **check}])

    doubles = {f"c{n}": "double" for n in range(WIDE_COLUMNS)}
    works = {
        "no_rule": Work("silver", silver(), "from orders"),
        "types": Work("silver", silver(columns=doubles), "select columns(*)::double from orders"),
        "not_null": Work("silver", rule(not_null=True), "from orders where columns(*) is not null"),
        "min": Work("silver", rule(min=0), "from orders where columns(*) >= 0"),
        "unique_rows": Work("silver", rule(unique=True), "select distinct * from orders"),
        "means": Work("gold", {"aggregate": {"from": "bronze.orders"}}, "select avg(columns(*)) from orders"),
        "copy": Work("gold", {"sql": "select * from bronze.orders"}, "from orders"),
    }
    print(f"\n{WIDE_COLUMNS:,} columns")
    folder = samples.once(given.dir / "wide", make)
    race_works(given, folder, works)
    race_formats(given, folder, "orders")
