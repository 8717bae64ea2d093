"""Times medallion-jobs beside other engines. A time is reported only when the results agree."""

import argparse
from pathlib import Path

from works import WORKS


def absolute(text: str) -> Path:
    return Path(text).resolve()


def main() -> None:
    parser = argparse.ArgumentParser(prog="bench/run.sh", description=__doc__)
    parser.add_argument("works", nargs="*", default=["month"], help=f"all, or any of: {', '.join(WORKS)}")
    parser.add_argument("--data", type=absolute, help="your own taxi files, or for tpch and tpcds tables and queries")
    parser.add_argument("--regions", type=absolute, help="your own GeoJSON file, for locate")
    parser.add_argument("--region-id", default="id", help="the property that names its regions")
    parser.add_argument("--s3", help="an s3:// prefix for the cluster's lakes, which are left there")
    parser.add_argument("--only", nargs="+", help="the lines of sweep, formats, wide, tpch or tpcds to time")
    parser.add_argument("--rounds", type=int, default=5)
    parser.add_argument("--scale", type=float, default=1, help="shrinks or grows the generated inputs")
    parser.add_argument(
        "--dir", type=absolute, default="medallion-bench", help="for inputs and outputs; allow 20 GB for all"
    )
    given = parser.parse_args()
    given.dir /= f"scale-{given.scale:g}"
    names = list(WORKS) if given.works == ["all"] else given.works
    for name in set(names) - set(WORKS):
        parser.error(f"there is no work named {name}")
    for name in names:
        WORKS[name](given)


if __name__ == "__main__":
    main()
