"""The same work in other engines: `peers.py NAME OUT ARGUMENTS...` prints the seconds and the answer.

They write plain Parquet with no log and no fsync, ignore time zones, and name only a reject's first rule.
"""

import importlib
import json
import os
import sys
import time
from collections.abc import Callable
from typing import Any

# Each function gives a second one, which reads the answer after the clock has stopped.
Answer = Callable[[], Any]

WHOLE = {
    "vendor_id": "VendorID",
    "passenger_count": "passenger_count",
    "ratecode_id": "RatecodeID",
    "pickup_location_id": "PULocationID",
    "dropoff_location_id": "DOLocationID",
    "payment_type": "payment_type",
}
AMOUNTS = [
    *("trip_distance", "fare_amount", "extra", "mta_tax", "tip_amount", "tolls_amount"),
    *("improvement_surcharge", "total_amount"),
]
FEES = ["congestion_surcharge", "Airport_fee", "cbd_congestion_fee"]
TIMES = {"pickup_at": "tpep_pickup_datetime", "dropoff_at": "tpep_dropoff_datetime"}
# When each rule of dq_rules/taxi.yaml rejects a row.
BREACHES = {
    "no_null_values": " or ".join(f"{name} is null" for name in [*WHOLE, *AMOUNTS, *TIMES, "store_and_fwd_flag"]),
    "passenger_count_valid": "passenger_count < 1 or passenger_count > 8",
    "total_amount_nonnegative": "total_amount < 0",
    "chronological_order_valid": "dropoff_at < pickup_at",
    "duration_reasonable": "minutes < 1 or minutes > 180",
    "distance_reasonable": "trip_distance < 0.1 or trip_distance > 100",
    "payment_type_valid": "payment_type < 1 or payment_type > 6",
    "ratecode_valid": "ratecode_id < 1 or ratecode_id > 6",
    "pickup_dropoff_not_null": "pickup_at is null or dropoff_at is null",
    "no_negative_values": " or ".join(f"{name} < 0" for name in [*WHOLE, *AMOUNTS, *FEES, "minutes"]),
}
RULE = " ".join(["case", *(f"when {breach} then '{rule}'" for rule, breach in BREACHES.items()), "end"])
COLUMNS = ", ".join(
    [f"cast({source} as int) as {name}" for name, source in WHOLE.items()]
    + [f"{source} as {name}" for name, source in TIMES.items()]
    + [*AMOUNTS, *FEES, "store_and_fwd_flag", "file", "line"]
)
PERIOD = "case when hour < 5 or hour > 22 then 'Night' when hour < 12 then 'Morning' when hour < 18 then 'Afternoon'"
PERIOD += " else 'Evening' end"
MEASURES = "count(*) as trips, sum(total_amount) as revenue, avg(minutes) as duration, avg(trip_distance) as distance"
GOLD = {
    "by_borough": f"select monday, Borough, {MEASURES} from self group by monday, Borough",
    "city": f"select monday, week, {MEASURES} from self group by monday, week",
    "kpis": """select 100 * avg(cast(hour in (7, 8, 9, 17, 18, 19) as int)) as peak,
        100 * avg(cast((hour > 21 or hour < 5) as int)) as night, sum(total_amount) / sum(trip_distance) as per_mile
        from self""",
}
CSV_TYPES = (
    dict.fromkeys(WHOLE.values(), "int")
    | dict.fromkeys(AMOUNTS + FEES, "double")
    | dict.fromkeys(TIMES.values(), "timestamp")
)
CSV_TOTALS = "select count(*), sum(total_amount), sum(passenger_count), count(distinct tpep_pickup_datetime) from {}"


def rows(sql: str) -> list[Any]:
    import duckdb

    return list(duckdb.sql(sql).fetchall())


def taxi_answer(out: str) -> Answer:
    rejects = f"select rule, count(*) from '{out}/rejects.parquet' group by 1 order by 1"
    return lambda: [rows(rejects), rows(f"from '{out}/kpis.parquet'")]


def duckdb_writer(out: str) -> tuple[Any, Callable[[str, str], str]]:
    import duckdb

    database = duckdb.connect(config={"preserve_insertion_order": False, "temp_directory": f"{out}/spill"})
    database.sql("set enable_progress_bar = false")

    def save(name: str, sql: str) -> str:
        database.sql(f"copy ({sql}) to '{out}/{name}.parquet'")
        return f"'{out}/{name}.parquet'"

    return database, save


def duckdb_taxi(out: str, trips: str, zones: str) -> Answer:
    database, save = duckdb_writer(out)
    bronze = save("bronze", f"select *, filename as file, file_row_number as line from '{trips}'")
    minutes = "(epoch_us(tpep_dropoff_datetime) - epoch_us(tpep_pickup_datetime)) / 6e7 as minutes"
    judged = f"(select *, {RULE} as rule from (select {COLUMNS}, {minutes} from {bronze}))"
    kept = save("kept", f"select * exclude rule from {judged} where rule is null")
    save("rejects", f"from {judged} where rule is not null")
    placed = f"""(select trips.*, pickup_at::date as day, hour(pickup_at) as hour, week(day) as week,
        date_trunc('week', day)::date as monday, {PERIOD} as period, Borough, Zone from {kept} as trips
        left join (from '{zones}' where Borough not in ('Unknown', 'N/A')) on LocationID = pickup_location_id)"""
    save("unplaced", f"from {placed} where Borough is null")
    database.sql("create view self as from " + save("conformed", f"from {placed} where Borough is not null"))
    for name, sql in GOLD.items():
        save(name, sql)
    return taxi_answer(out)


def polars_taxi(out: str, trips: str, zones: str) -> Answer:
    import polars as pl

    def save(**frames: Any) -> Any:
        paths = {name: f"{out}/{name}.parquet" for name in frames}
        sinks = [frames[name].sink_parquet(path, compression="snappy", lazy=True) for name, path in paths.items()]
        pl.collect_all(sinks, engine="streaming")
        return pl.scan_parquet(next(iter(paths.values())))

    bronze = save(bronze=pl.scan_parquet(trips, include_file_paths="file", row_index_name="line"))
    pickup, is_kept, is_placed = pl.col("pickup_at"), pl.col("rule").is_null(), pl.col("Borough").is_not_null()
    minutes = (pl.col("dropoff_at") - pickup).dt.total_microseconds() / 6e7
    judged = bronze.sql(f"select {COLUMNS} from self").with_columns(minutes=minutes)
    judged = judged.with_columns(rule=pl.sql_expr(RULE))
    kept = save(kept=judged.filter(is_kept), rejects=judged.filter(~is_kept)).drop("rule")
    known = pl.scan_csv(zones).filter(~pl.col("Borough").is_in(["Unknown", "N/A"]))
    known = known.select("Borough", "Zone", pickup_location_id=pl.col("LocationID").cast(pl.Int32))
    placed = kept.with_columns(day=pickup.dt.date(), hour=pickup.dt.hour(), week=pickup.dt.week())
    placed = placed.with_columns(monday=pl.col("day").dt.truncate("1w"), period=pl.sql_expr(PERIOD))
    placed = placed.join(known, on="pickup_location_id", how="left")
    conformed = save(conformed=placed.filter(is_placed), unplaced=placed.filter(~is_placed))
    save(**{name: conformed.sql(sql) for name, sql in GOLD.items()})
    return taxi_answer(out)


def duckdb_csv(out: str, file: str) -> Answer:
    _, save = duckdb_writer(out)
    text = save("text", f"select *, filename from read_csv('{file}', all_varchar = true)")
    casts = ", ".join(f"try_cast({name} as {kind}) as {name}" for name, kind in CSV_TYPES.items())
    typed = save("typed", f"select * replace ({casts}) from {text}")
    return lambda: rows(CSV_TOTALS.format(typed))


def polars_csv(out: str, file: str) -> Answer:
    import polars as pl

    text = pl.scan_csv(file, infer_schema=False, include_file_paths="file", row_index_name="line")
    text.sink_parquet(f"{out}/text.parquet", compression="snappy")
    typed = pl.scan_parquet(f"{out}/text.parquet").with_columns(
        pl.col(*WHOLE.values()).cast(pl.Int32, strict=False),
        pl.col(*AMOUNTS, *FEES).cast(pl.Float64, strict=False),
        pl.col(*TIMES.values()).str.to_datetime("%Y-%m-%d %H:%M:%S", strict=False),
    )
    typed.sink_parquet(f"{out}/typed.parquet", compression="snappy")
    return lambda: rows(CSV_TOTALS.format(f"'{out}/typed.parquet'"))


def sedonadb_locate(out: str, points: str, regions: str) -> Answer:
    import sedonadb

    database = sedonadb.connect()
    database.read_parquet(points).to_view("points")
    database.sql(f"select id, rank, st_geomfromwkb(shape) as shape from '{regions}'").to_view("regions")
    joined = "points join regions on st_intersects(shape, st_point(lon, lat))"
    database.sql(f"select id, count(*) as n from {joined} group by id").to_parquet(f"{out}/counts.parquet")
    # The join counts a point in every region that holds it. To compare, the first in the file must win.
    first = f"select first_value(id order by rank) as id from {joined} group by lat, lon"
    counts = database.sql(f"select id, count(*) as n from ({first}) group by id order by id")
    return lambda: [list(row.values()) for row in counts.to_arrow_table().to_pylist()]


def scipy_spearman(_out: str, left: str, right: str) -> Answer:
    import pandas as pd
    from scipy import stats

    ours, theirs = (pd.read_parquet(file).set_index("cell") for file in (left, right))
    result = stats.spearmanr(ours, theirs.reindex(ours.index))
    return lambda: result.statistic[: ours.shape[1], ours.shape[1] :].ravel().tolist()


def duckdb_crosswalk(out: str, counts: str, weights: str) -> Answer:
    database, save = duckdb_writer(out)
    database.sql("set memory_limit = '2GB'")
    names = database.sql(f"from '{counts}'").columns[1:]
    ways = {"": "weight", "_lower": "(area >= 1 - 1e-9)::int", "_upper": "(area > 0)::int"}
    sums = ", ".join(f"sum({name} * {way})::double as {name}{suffix}" for name in names for suffix, way in ways.items())
    for level in ("tract", "county"):
        collapsed = f"select source, {level}, sum(weight) as weight, sum(area) as area from '{weights}' group by all"
        save(level, f"select {level}, {sums} from ({collapsed}) join '{counts}' on block = source group by 1")
    save("unallocated", f"from '{counts}' anti join '{weights}' on block = source")
    return lambda: (
        rows(f"from '{out}/county.parquet' order by 1") + rows(f"from '{out}/tract.parquet' order by 1 limit 99")
    )


ORDER_TOTALS = "select count(*), sum(cents)::bigint from {}"
LAST_CHANGES = "select * from '{}' qualify lsn = max(lsn) over (partition by order_id)"


def deltalake_changes(_out: str, file: str, table: str) -> Answer:
    import duckdb
    import pyarrow.parquet as pq
    from deltalake import DeltaTable, write_deltalake

    if DeltaTable.is_deltatable(table):
        changes = duckdb.sql(LAST_CHANGES.format(file)).to_arrow_table().cast(pq.read_schema(file))
        merge = DeltaTable(table).merge(changes, "new.order_id = old.order_id", "new", "old", streamed_exec=False)
        merge = merge.when_matched_delete("new.lsn > old.lsn and new.op = 'D'")
        merge.when_matched_update_all("new.lsn > old.lsn").when_not_matched_insert_all("new.op <> 'D'").execute()
    else:
        write_deltalake(table, pq.read_table(file))
    return lambda: duckdb.sql(ORDER_TOTALS.format(f"read_parquet({DeltaTable(table).file_uris()})")).fetchall()


def duckdb_changes(out: str, file: str, table: str) -> Answer:
    """Writes the whole table again."""
    import duckdb

    rows, held = f"from '{file}'", f"{table}/orders.parquet"
    duckdb.sql("set preserve_insertion_order = false")
    if os.path.exists(held):
        duckdb.sql(f"create table new as {LAST_CHANGES.format(file)}")
        rows = f"""from '{held}' old anti join new on old.order_id = new.order_id and old.lsn < new.lsn
            union all from new anti join '{held}' old on old.order_id = new.order_id and old.lsn > new.lsn
            where op <> 'D'"""
    duckdb.sql(f"copy ({rows}) to '{out}/next.parquet'")
    os.replace(f"{out}/next.parquet", held)
    return lambda: duckdb.sql(ORDER_TOTALS.format(f"'{held}'")).fetchall()


def main(name: str, *arguments: str) -> None:
    engine = name.split("_")[0]
    modules = {
        "scipy": ["scipy.stats", "pandas", "pyarrow.dataset"],
        "deltalake": ["deltalake", "duckdb", "pyarrow.parquet"],
    }
    for module in modules.get(engine, [engine]):
        importlib.import_module(module)
    start = time.perf_counter()
    answer = globals()[name](*arguments)
    print(json.dumps([time.perf_counter() - start, answer()]))


if __name__ == "__main__":
    main(*sys.argv[1:])
