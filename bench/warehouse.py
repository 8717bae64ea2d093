"""Analysts' joins: the queries of TPC-H or TPC-DS as gold tables, beside DuckDB."""

import re
import statistics
from argparse import Namespace
from functools import partial
from pathlib import Path

import duckdb
import samples
from sweep import race_works
from sweep_works import Work

GENERATORS = {"tpch": "dbgen", "tpcds": "dsdgen"}


def make(folder: Path, suite: str, scale: float) -> None:
    """DuckDB's extension of that name, which it downloads, holds the generator and the queries."""
    database = duckdb.connect()
    database.execute(f"install {suite}; load {suite}; call {GENERATORS[suite]}(sf = {scale})")
    for (table,) in database.sql("show tables").fetchall():
        database.sql(f"copy {table} to '{folder}/{table}.parquet'")
    (folder / "queries").mkdir()
    for number, query in database.sql(f"from {suite}_queries()").fetchall():
        (folder / f"queries/q{number:02}.sql").write_text(query)


def as_work(query: str, tables: list[str]) -> Work:
    """A `with` in front lets the query keep its names for the tables."""
    own_columns = "* except (_source_file, _source_row, _run_id, _rescued)"
    named = [table for table in tables if re.search(rf"\b{table}\b", query, re.IGNORECASE)]
    views = ", ".join(f"{table} as (select {own_columns} from bronze.{table})" for table in named)
    joined = re.sub(r"^(with\b)?", lambda found: ", " if found[1] else " ", query, flags=re.IGNORECASE)
    return Work("gold", {"sql": f"with {views}{joined}"}, query)


def race_suite(suite: str, given: Namespace) -> None:
    folder = given.data or samples.once(given.dir / suite, partial(make, suite=suite, scale=given.scale))
    tables = [file.stem for file in folder.glob("*.parquet")]
    files = sorted(folder.glob("queries/*.sql"))
    works = {file.stem: as_work(file.read_text().strip().rstrip(";"), tables) for file in files}

    print(f"\n{suite}, from bronze")
    ratios = race_works(given, folder, works)
    print(f"  geometric mean {statistics.geometric_mean(ratios):.2f}, worst {max(ratios):.2f}")


def tpch(given: Namespace) -> None:
    race_suite("tpch", given)


def tpcds(given: Namespace) -> None:
    race_suite("tpcds", given)
