"""Prints jobs/analytics/spatial/crs/datums.txt from the EPSG dataset that pyproj carries.

For each datum it lists the Helmert shifts to WGS 84 that PROJ would use without grid files, the preferred first.
"""

import math
import re
import sqlite3
import warnings
from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

import pyproj
from pyproj.transformer import Transformer, TransformerGroup

HARMLESS_STEPS = {"pipeline", "axisswap", "unitconvert", "push", "pop", "cart", "noop", "longlat"}
AS_WGS_84 = ("World Geodetic System 1984", "International Terrestrial Reference Frame")
EVERYWHERE_UNMOVED = "-180 -90 180 90 1 0,0,0,0,0,0,0"


def normalised(name: str) -> str:
    """As `datums.rs` does it."""
    return re.sub("[^a-z0-9]", "", name.lower().removeprefix("d_")).removesuffix("ensemble")


def helmert(step: dict[str, str]) -> list[float]:
    """Metres, arc seconds by the position vector convention, and parts per million."""
    move = [float(step.get(axis, 0)) for axis in ("x", "y", "z")]
    sign = -1 if step.get("convention") == "coordinate_frame" else 1
    turn = [sign * float(step.get(axis, 0)) for axis in ("rx", "ry", "rz")]
    scale = float(step.get("s", 0))

    # Molodensky-Badekas turns and scales about a pivot, which amounts to another translation.
    pivot = [float(step.get(axis, 0)) for axis in ("px", "py", "pz")]
    radians = [math.radians(seconds / 3600) for seconds in turn]
    for axis in range(3):
        second, third = (axis + 1) % 3, (axis + 2) % 3
        move[axis] -= scale * 1e-6 * pivot[axis] + radians[second] * pivot[third] - radians[third] * pivot[second]
    return [(-value if "inv" in step else value) for value in [*move, *turn, scale]]


def parameters(operation: Transformer) -> list[float] | None:
    """None for an operation that is not a chain of Helmert shifts."""
    total = [0.0] * 7
    for text in operation.definition.split("step"):
        step = {word.partition("=")[0]: word.partition("=")[2] for word in text.split()}
        if step.get("proj") in ("helmert", "molobadekas"):
            total = [sum(both) for both in zip(total, helmert(step), strict=True)]
        elif step.get("proj") not in HARMLESS_STEPS:
            return None
    return total


def shift_lines(code: str) -> Iterator[str]:
    found = []
    for operation in TransformerGroup(f"EPSG:{code}", "EPSG:4326").transformers:
        values, area = parameters(operation), operation.area_of_use
        if values is None or area is None or "Ballpark" in operation.description:
            continue
        accuracy = operation.accuracy if operation.accuracy >= 0 else 999
        size = ((area.east - area.west) % 360 or 360) * (area.north - area.south)
        bounds = " ".join(f"{edge:g}" for edge in area.bounds)
        shift = ",".join(f"{round(value, 4) + 0:.8g}" for value in values)
        found.append((("- offshore" in area.name, accuracy, size), f"{bounds} {accuracy:g} {shift}"))
    yield from dict.fromkeys(line for _, line in sorted(found, key=lambda entry: entry[0]))


def main() -> None:
    warnings.simplefilter("ignore")
    database = sqlite3.connect(Path(pyproj.datadir.get_data_dir(), "proj.db"))
    datums = database.execute(
        """select datum.code, datum.name, min(cast(crs.code as integer))
           from geodetic_datum as datum join geodetic_crs as crs on crs.datum_code = datum.code
           where datum.auth_name = 'EPSG' and crs.auth_name = 'EPSG' and crs.type = 'geographic 2D'
             and not crs.deprecated
           group by 1, 2 order by 2"""
    ).fetchall()

    current = {code for code, _, _ in datums}
    owners: dict[str, set[int]] = defaultdict(set)
    aliases = "select code, alt_name from alias_name where table_name = 'geodetic_datum' and auth_name = 'EPSG'"
    for code, name in database.execute(aliases):
        if code in current:
            owners[normalised(name)].add(code)
    for code, name, _ in datums:
        owners[normalised(name)] = owners[f"epsg{code}"] = {code}

    version = database.execute("select value from metadata where key = 'EPSG.VERSION'").fetchone()[0]
    print(f"# From the EPSG Geodetic Parameter Dataset {version}, owned by IOGP. Made by scripts/datum_shifts.py.")
    print("# A datum's names, then its shifts: west south east north, accuracy in metres, and `towgs84`.")
    for code, name, crs in datums:
        lines = [EVERYWHERE_UNMOVED] if name.startswith(AS_WGS_84) else list(shift_lines(crs))
        if lines:
            print(" ".join(sorted(alias for alias, codes in owners.items() if alias and codes == {code})))
            print("\n".join(f"  {line}" for line in lines))


if __name__ == "__main__":
    main()
