"""Seeded inputs. Each is made once, in a folder of its own."""

import json
from collections.abc import Callable
from pathlib import Path
from typing import Any

import duckdb
import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import shapely
from measure import fresh, medallion

TRIPS_IN_A_MONTH = 3_475_226


def once(folder: Path, make: Callable[[Path], object]) -> Path:
    if not (folder / ".made").exists():
        make(fresh(folder))
        (folder / ".made").touch()
    return folder


def taxi(folder: Path, months: int, scale: float) -> None:
    rows = max(int(TRIPS_IN_A_MONTH * scale), 1000)
    medallion("demo", "--sample-only", "--dir", folder, "--rows", rows, "--months", months)


def csv(folder: Path, month: Path, scale: float) -> None:
    """The month's trips, again and again with later times, up to a gigabyte."""
    times = ", ".join(f"tpep_{end}_datetime + to_months(lap) as tpep_{end}_datetime" for end in ("pickup", "dropoff"))
    lap, file = 0, folder / "trips.csv"
    with file.open("wb") as out:
        while out.tell() < 1e9 * scale:
            trips = f"select * exclude lap replace ({times}) from (select *, {lap} as lap from '{month}')"
            duckdb.sql(f"copy ({trips}) to '{folder}/part' (format csv, header {lap == 0})")
            with (folder / "part").open("rb") as part:
                while out.tell() < 1e9 * scale and (lines := part.readlines(1 << 16)):
                    out.writelines(lines)
            lap += 1
    (folder / "part").unlink()


def points(folder: Path, regions: Path | None, region_id: str, scale: float) -> None:
    """Five million points over the regions' extent, and the regions as GeoJSON and as Parquet."""
    random = np.random.default_rng(1)
    shapes: list[Any]
    if regions:
        features = json.loads(regions.read_text())["features"]
        ids = [str(feature["properties"][region_id]) for feature in features]
        shapes = [shapely.geometry.shape(feature["geometry"]) for feature in features]
    else:
        centres = shapely.multipoints(random.uniform((-74.2, 40.5), (-73.7, 40.9), (244, 2)))
        cells = shapely.intersection(shapely.voronoi_polygons(centres).geoms, centres.envelope)
        shapes = list(
            shapely.transform(shapely.segmentize(cells, 0.001), lambda xy: xy + np.sin(xy[:, ::-1] * 900) / 4e3)
        )
        ids = [str(10_000 + number) for number in range(len(shapes))]
    features = [
        {"type": "Feature", "properties": {"zip": name}, "geometry": shapely.geometry.mapping(shape)}
        for name, shape in zip(ids, shapes, strict=True)
    ]
    (folder / "regions.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))
    table = pa.table({"id": ids, "rank": range(len(ids)), "shape": shapely.to_wkb(shapes)})
    pq.write_table(table, folder / "regions.parquet")
    west, south, east, north = shapely.total_bounds(shapes)
    count = int(5e6 * scale)
    table = pa.table({"lat": random.uniform(south, north, count), "lon": random.uniform(west, east, count)})
    pq.write_table(table, folder / "points.parquet")


def panels(folder: Path, scale: float) -> None:
    """Two tables of 100 measures. Half are counts, with many ties."""
    random, cells = np.random.default_rng(2), int(1e5 * scale)
    shared = random.normal(size=cells)
    for side in ("left", "right"):
        noisy = [shared * random.normal() + random.normal(size=cells) for _ in range(100)]
        measures = {
            f"m{index:02}": np.round(values * 20) if index % 2 else values for index, values in enumerate(noisy)
        }
        pq.write_table(pa.table({"cell": np.arange(cells)} | measures), folder / f"{side}.parquet")


def daily_panels(folder: Path, scale: float) -> None:
    """The same, as 100 regions over 1,000 days, in the form of an aggregate."""
    panels(folder, scale)
    for side in ("left", "right"):
        file = folder / f"{side}.parquet"
        duckdb.sql(f"""copy (
            select 'day' as grain, date '2022-01-03' + (cell // 100)::int as period, 'zip' as level,
                   (10000 + cell % 100)::text as region, * exclude (cell)
            from '{file}') to '{folder}/daily_{side}.parquet'""")


def blocks(folder: Path, scale: float) -> None:
    """Eleven million blocks with 50 counts. A quarter are split in two, and 150 make a tract."""
    block = "printf('G%017d', {})"
    counts = ", ".join(f"(hash(range, {index}) % 200)::int as c{index:02}" for index in range(50))
    every = f"range({int(11e6 * scale)})"
    duckdb.sql(f"copy (select {block.format('range')} as block, {counts} from {every}) to '{folder}/counts.parquet'")
    duckdb.sql(f"""copy (
        select {block.format("range")} as source, printf('T%013d', (range + 20 * part) // 150) as tract,
               printf('C%07d', (range + 20 * part) // 3450) as county, share as weight, share as area
        from (select *, unnest(if(hash(range) % 4 = 0, [0.75, 0.25], [1.0]))::double as share from {every}),
             lateral (select (share < 0.5)::int as part)) to '{folder}/weights.parquet'""")


def orders(folder: Path, keys: int, batch: int) -> None:
    """A load of every key, then a batch of changes to the newest keys, and a batch to any."""
    columns = """id as order_id, hash(lsn, 1) % 500000 as customer_id,
        to_timestamp(1600000000 + id * 9) as placed_at,
        ['new', 'paid', 'packed', 'sent', 'arrived', 'returned'][1 + (hash(lsn, 2) % 6)::int] as status,
        (1 + hash(lsn, 3) % 11)::int as items, (100 + hash(lsn, 4) % 90000)::bigint as cents,
        printf('%05d', customer_id % 30000) as postcode, 'c' || customer_id || '@example.com' as email"""

    def save(name: str, changes: str) -> None:
        rows = (
            f"select * replace (customer_id::bigint as customer_id) from (select op, lsn, {columns} from ({changes}))"
        )
        duckdb.sql(f"copy ({rows}) to '{folder}/{name}.parquet' (row_group_size 1048576)")

    save("0_load", f"select 'I' as op, range as lsn, range as id from range({keys})")
    for number, (name, lowest) in enumerate({"recent": keys - 2 * batch, "scattered": 0}.items(), 1):
        # One in twenty is a delete, and some keys are new.
        save(
            f"{number}_{name}",
            f"""select if(hash(range, 5) % 20 = 0, 'D', 'U') as op, {number * keys} + range as lsn,
                ({lowest} + hash(range, {number}) % {keys - lowest + batch // 10})::bigint as id
                from range({batch}) order by hash(range, 6)""",
        )
