"""Works that start from a file: nested JSON to typed rows, and a small file added to a large table."""

import json
from argparse import Namespace
from pathlib import Path

import duckdb
from measure import Trial, fresh, medallion, query, race
from sweep import ROWS, report, tables


def run(folder: Path, settings: dict[str, object]) -> Trial:
    """Its answer is the rows of silver.orders."""
    file = folder / "pipeline.yaml"
    file.write_text(json.dumps({"version": 1, **settings}))
    trial = medallion("run", file, "--lake", folder / "lake")
    rows = query(file, folder / "lake", "select count(*) from silver.orders")[0][0]
    return Trial(trial.seconds, trial.memory_mb, rows)


def nested_json(given: Namespace) -> None:
    folder = fresh(given.dir / "nested")
    duckdb.sql(f"""copy (select order_id, placed_at::timestamp::varchar as placed_at,
        {{'id': customer_id, 'contact': {{'email': email}}}} as customer, [{{'n': items, 'cents': cents}}] as lines
        from '{tables(given)}/orders.parquet') to '{folder}/orders.jsonl'""")
    columns = {
        "order_id": "long",
        "placed_at": "timestamp",
        "customer_id": {"type": "long", "from": "customer.id"},
        "email": {"type": "string", "from": "customer.contact.email"},
        "cents": {"type": "long", "sql": "get_json_object(lines, '$[0].cents')"},
    }
    silver = {"from": "bronze.orders", "other_columns": "drop", "columns": columns}

    def ours() -> Trial:
        fresh(folder / "lake")
        return run(folder, {"bronze": {"orders": {"path": "orders.jsonl"}}, "silver": {"orders": silver}})

    raw = f"copy (from '{folder}/orders.jsonl') to '{folder}/raw.out' (format parquet)"
    typed = f"""select order_id, placed_at::timestamp, customer.id, customer.contact.email, lines[1].cents
        from read_parquet('{folder}/raw.out')"""
    print("\nNested JSON Lines to bronze, then to typed silver")
    report("nested_json", given.rounds, ours, typed, folder, first=raw)


def one_percent(given: Namespace) -> None:
    folder = fresh(given.dir / "one-percent")
    orders = tables(given) / "orders.parquet"
    rows = int(ROWS * given.scale)
    silver = {"from": "bronze.orders", "rules": [{"name": "once", "column": "order_id", "unique": True}]}
    settings: dict[str, object] = {"bronze": {"orders": {"path": "in"}}, "silver": {"orders": silver}}

    def load(name: str, select: str) -> Trial:
        duckdb.sql(f"copy ({select}) to '{folder}/in/{name}.parquet'")
        trial = run(folder, settings)
        expected = duckdb.sql(f"select count(distinct order_id) from '{folder}/in/*.parquet'").fetchall()[0][0]
        if trial.answer != expected:
            raise SystemExit(f"{name}: we keep {trial.answer} rows, and DuckDB {expected}")
        return Trial(trial.seconds, trial.memory_mb)

    def first() -> Trial:
        fresh(folder / "lake")
        fresh(folder / "in")
        return load("1", f"from '{orders}'")

    later = f"select * replace (order_id + {rows} as order_id) from '{orders}' limit {rows // 100}"
    race("A table under `unique`", given.rounds, {"the first build": first, "1% more": lambda: load("2", later)})
