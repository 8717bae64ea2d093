"""The pieces of work that are timed."""

import os
import shutil
import socket
import subprocess
import time
import uuid
from argparse import Namespace
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import samples
from arrivals import nested_json, one_percent
from measure import ROOT, Trial, fresh, medallion, megabytes, peer, query, race
from peers import CSV_TOTALS, CSV_TYPES, ORDER_TOTALS
from sweep import formats, sweep, wide
from warehouse import tpcds, tpch

TAXI = ROOT / "config/taxi.yaml"


def months(given: Namespace, count: int) -> list[Path]:
    """Monthly files, with the zone list beside them."""
    data = given.data
    if not data:
        data = samples.once(given.dir / f"taxi-{count}", partial(samples.taxi, months=count, scale=given.scale))
        data = data / "data/taxi"
    files = sorted(data.glob("yellow_tripdata_*.parquet"))[:count]
    if len(files) < count:
        raise SystemExit(f"{data} holds {len(files)} files named yellow_tripdata_*.parquet, and this needs {count}")
    return files


def run_taxi(files: list[Path], lake: object, *flags: object) -> Trial:
    trips = "trips={" + ",".join(file.name for file in files) + "}"
    trial = medallion(
        "run", TAXI, "--data", files[0].parent, "--lake", lake, "--var", trips, "--var", "export=false", *flags
    )
    rejects = query(TAXI, lake, "select _rule, count(*) from silver.trips_rejects group by 1 order by 1")
    answer = [rejects, query(TAXI, lake, "select * from gold.kpis")]
    return Trial(trial.seconds, trial.memory_mb, answer, megabytes(lake) if isinstance(lake, Path) else 0)


def month(given: Namespace) -> None:
    files, out = months(given, 1), given.dir / "out"
    inputs = (files[0], files[0].with_name("taxi_zone_lookup.csv"))
    contenders = {
        "medallion": lambda: run_taxi(files, fresh(out)),
        "Polars": lambda: peer("polars_taxi", out, *inputs),
        "DuckDB": lambda: peer("duckdb_taxi", out, *inputs),
    }
    race("One month, whole pipeline", given.rounds, contenders)


def year(given: Namespace) -> None:
    files, lake = months(given, 13), given.dir / "out"

    def alone(trial: Trial) -> Trial:
        return Trial(trial.seconds, trial.memory_mb, None, trial.written_mb)

    contenders = {
        "13 months at once": lambda: run_taxi(files, fresh(lake)),
        "1 month": lambda: alone(run_taxi(files[:1], fresh(lake))),
        "12 months": lambda: alone(run_taxi(files[:12], fresh(lake))),
        "the 13th added": lambda: run_taxi(files, lake),
        "nothing new": lambda: run_taxi(files, lake),
    }
    race("A year, and then some", given.rounds, contenders)


@contextmanager
def one_core_executors(count: int) -> Iterator[list[object]]:
    """Starts a cluster on loopback, and gives the flags that use it."""
    with socket.create_server(("127.0.0.1", 0)) as free:
        address = f"127.0.0.1:{free.getsockname()[1]}"
    commands = [[os.environ["MEDALLION"], "scheduler", "--bind", address]]
    for core in sorted(os.sched_getaffinity(0))[:count]:
        executor = [os.environ["MEDALLION"], "executor", "--scheduler", address, "--threads", "1"]
        commands.append(["taskset", "--cpu-list", str(core), *executor])
    with ExitStack() as running:
        for command in commands:
            process = running.enter_context(subprocess.Popen(command, stderr=subprocess.DEVNULL))
            running.callback(process.kill)
        time.sleep(2)
        yield ["--cluster", address, "--threads", count]


def cluster(given: Namespace) -> None:
    files = months(given, 13)

    def on(executors: int, count: int) -> Trial:
        lake = f"{given.s3}/{uuid.uuid4()}" if given.s3 else fresh(given.dir / "out")
        with one_core_executors(executors) as flags:
            trial = run_taxi(files[:count], lake, *flags)
        return trial if count == 12 else Trial(trial.seconds, trial.memory_mb)

    contenders: dict[str, Callable[[], Trial]] = {
        "12 months, 1 executor": lambda: on(1, 12),
        "12 months, 2 executors": lambda: on(2, 12),
        "1 month, 2 executors": lambda: on(2, 1),
    }
    race("One-core executors; the memory is the driver's", given.rounds, contenders)


def pipeline(folder: Path, text: str) -> Path:
    (folder / "pipeline.yaml").write_text(text)
    return folder / "pipeline.yaml"


def many_files(given: Namespace) -> None:
    count, folder = int(1e5 * given.scale), given.dir / "files"
    file = folder / "pipeline.yaml"

    def run(flags: list[object], rows: int) -> Trial:
        trial = medallion("run", file, *flags)
        if query(file, folder / "lake", "select * from gold.total") != [[rows, rows * (rows - 1) // 2]]:
            raise SystemExit(f"the total of {rows} files is wrong")
        return Trial(trial.seconds, trial.memory_mb)

    def load(flags: list[object], numbers: range) -> Trial:
        if numbers.start == 0:
            (fresh(folder) / "in").mkdir()
            file.write_text("""bronze: {t: {path: in}}
silver: {t: {from: bronze.t, columns: {n: long}, rules: [{name: positive, column: n, min: 0}]}}
gold: {total: {sql: "select count(*) as files, sum(n) as total from silver.t"}}""")
        for number in numbers:
            (folder / f"in/{number:06}.csv").write_text(f"n,name\n{number},row\n")
        return run(flags, numbers.stop)

    with one_core_executors(2) as flags:
        contenders: dict[str, Callable[[], Trial]] = {
            "all at once": lambda: load(flags, range(count)),
            "one more": lambda: load(flags, range(count, count + 1)),
            "nothing new": lambda: run(flags, count + 1),
        }
        race(f"{count:,} files on two executors; the memory is the driver's", given.rounds, contenders)


def csv(given: Namespace) -> None:
    folder = samples.once(given.dir / "csv", lambda folder: samples.csv(folder, months(given, 1)[0], given.scale))
    columns = ", ".join(f"{name.lower()}: {kind}" for name, kind in CSV_TYPES.items())
    file = pipeline(
        folder, f"bronze: {{t: {{path: trips.csv}}}}\nsilver: {{t: {{from: bronze.t, columns: {{{columns}}}}}}}"
    )
    out = given.dir / "out"

    def ours() -> Trial:
        trial = medallion("run", file, "--lake", fresh(out))
        return Trial(trial.seconds, trial.memory_mb, query(file, out, CSV_TOTALS.format("silver.t")), megabytes(out))

    contenders = {
        "medallion": ours,
        "Polars": lambda: peer("polars_csv", out, folder / "trips.csv"),
        "DuckDB": lambda: peer("duckdb_csv", out, folder / "trips.csv"),
    }
    race("CSV to a text table, then to a typed one", given.rounds, contenders)


def gold(file: Path, answer: Callable[[Callable[[str], list[Any]]], Any], *flags: str) -> Callable[[], Trial]:
    """Loads the inputs now, and gives the contender that builds gold.result from them."""
    lake = file.with_name("lake")
    medallion("run", file, "--lake", lake, *flags)

    def contender() -> Trial:
        shutil.rmtree(lake / "gold")
        trial = medallion("run", file, "--lake", lake, "--table", "gold.result", *flags)
        return Trial(trial.seconds, trial.memory_mb, answer(partial(query, file, lake)))

    return contender


def locate(given: Namespace) -> None:
    folder = fresh(given.dir / "locate")
    samples.points(folder, given.regions, given.region_id, given.scale)
    file = pipeline(
        folder,
        """regions: {zip: {path: regions.geojson, id: zip}}
bronze: {points: {path: points.parquet}}
gold: {result: {sql: "select locate('zip', lat, lon) as zip, count(*) as n from bronze.points group by 1"}}""",
    )
    contenders = {
        "medallion": gold(file, lambda ask: ask("select * from gold.result where zip is not null order by 1")),
        "SedonaDB": lambda: peer(
            "sedonadb_locate", given.dir / "out", folder / "points.parquet", folder / "regions.parquet"
        ),
    }
    race("Points counted by region", given.rounds, contenders)


def spearman(given: Namespace) -> None:
    folder = samples.once(given.dir / "panels", partial(samples.daily_panels, scale=given.scale))
    file = pipeline(
        folder,
        """bronze: {a: {path: daily_left.parquet}, b: {path: daily_right.parquet}}
gold: {result: {correlate: {tables: [bronze.a, bronze.b]}}}""",
    )
    sql = "select coefficient from gold.result where adjusted_q is not null order by left_measure, right_measure"
    contenders = {
        "medallion": gold(file, lambda ask: [row[0] for row in ask(sql)]),
        "SciPy": lambda: peer("scipy_spearman", given.dir / "out", folder / "left.parquet", folder / "right.parquet"),
    }
    race("Spearman, 100 x 100 measures, ours adjusted too", given.rounds, contenders)


def crosswalk(given: Namespace) -> None:
    folder = samples.once(given.dir / "crosswalk", partial(samples.blocks, scale=given.scale))
    file = pipeline(
        folder,
        f"""bronze: {{counts: {{path: counts.parquet}}, weights: {{path: weights.parquet}}}}
gold:
  result:
    crosswalk:
      from: bronze.counts
      key: block
      counts: [{", ".join(f"c{index:02}" for index in range(50))}]
      weights: {{table: bronze.weights, source: source, weight: weight, area: area}}
      targets: [tract, county]""",
    )
    level = "select * except (level) from gold.result where level = '{}' order by region"
    contenders = {
        "medallion": gold(
            file,
            lambda ask: ask(level.format("county")) + ask(level.format("tract") + " limit 99"),
            "--memory-limit=2GB",
        ),
        "DuckDB": lambda: peer(
            "duckdb_crosswalk", given.dir / "out", folder / "counts.parquet", folder / "weights.parquet"
        ),
    }
    race("A crosswalk to two levels, with bounds, in 2 GB", given.rounds, contenders)


def changes(given: Namespace) -> None:
    keys = int(1e7 * given.scale)
    folder = samples.once(given.dir / "changes", partial(samples.orders, keys=keys, batch=min(keys // 100, 100_000)))
    before, after = fresh(given.dir / "before"), given.dir / "after"

    def on_copy(name: str, apply: Callable[[Path], Trial]) -> Trial:
        """Every round starts from the table that the last file left."""
        shutil.rmtree(after / name, ignore_errors=True)
        (before / name).mkdir(exist_ok=True)
        return apply(shutil.copytree(before / name, after / name, copy_function=os.link))

    inbox = fresh(given.dir / "inbox")
    settings = pipeline(
        inbox,
        """bronze: {changes: {path: "*.parquet"}}
silver:
  orders:
    from: bronze.changes
    rules: [{name: positive, column: cents, min: 1}]
    merge: {key: order_id, order_by: lsn, delete_when: op = 'D'}""",
    )

    def ours(lake: Path) -> Trial:
        trial = medallion("run", settings, "--lake", lake)
        return Trial(trial.seconds, trial.memory_mb, query(settings, lake, ORDER_TOTALS.format("silver.orders")))

    for file in sorted(folder.glob("*.parquet")):
        os.link(file, inbox / file.name)
        ways: dict[str, Callable[[Path], Trial]] = {"medallion": ours}
        # At ten times the size, delta-rs would load with 18 GB.
        if given.scale <= 1:
            ways["delta-rs"] = partial(peer, "deltalake_changes", given.dir / "out", file)
            ways["DuckDB"] = partial(peer, "duckdb_changes", given.dir / "out", file)
        contenders: dict[str, Callable[[], Trial]] = {name: partial(on_copy, name, way) for name, way in ways.items()}
        race(f"{file.name} applied to {keys:,} keys", given.rounds, contenders)
        shutil.rmtree(before)
        after.rename(before)


RACES = (month, year, csv, locate, spearman, crosswalk, changes, cluster, many_files)
WORKS = {work.__name__: work for work in (*RACES, nested_json, one_percent, sweep, formats, wide, tpch, tpcds)}
