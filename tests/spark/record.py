"""Records Spark's answers, so that the tests need no Java. Run it where pyspark 4 is installed."""

import csv
import json
import re
import tempfile
import textwrap
from pathlib import Path

from py4j.protocol import Py4JJavaError
from pyspark.errors import PySparkException
from pyspark.sql import SparkSession

HERE = Path(__file__).parent
ZONE = "America/New_York"
TIMES = {
    "yyyy-MM-dd": ["2024-02-29", "2025-02-29", "2025-1-05", "25-01-05", "2025-01-05 10:00", "9999-12-31", "2025-13-01"],
    "yyyyMMdd": ["20250131", "2025131", "20250431", "202501311"],
    "yyyyMM": ["202507", "20257"],
    "yyyy": ["2025", "25"],
    "d/M/y": ["1/2/2025", "01/02/2025", "31/12/1999", "1/13/2025", "001/2/2025"],
    "MM/dd/yy": ["12/31/99", "01/01/00", "01/01/2025"],
    "Mddyyyy": ["1052025", "12252025"],
    "dd-MMM-yyyy": ["05-Sep-2025", "05-SEP-2025", "05-Sept-2025", "05-September-2025"],
    "MMMM d, yyyy": ["March 9, 2025", "may 31, 2025", "Mar 9, 2025"],
    "yyyy-DDD": ["2024-366", "2025-366", "2025-060", "2025-60"],
    "yyyy-MM-DD": ["2025-01-15", "2025-02-15"],
    "yyyy-MM-dd HH:mm:ss": ["2025-11-02 01:30:00", "2025-03-09 03:00:00", "2025-01-01 24:00:00", "2025-01-01 23:59:60"],
    "yyyyMMddHHmmss": ["20250704235959", "2025070423595"],
    "yyyy-MM-dd H:m": ["2025-01-01 9:5", "2025-01-01 09:60"],
    "M/d/yyyy h:mm a": [
        "7/4/2025 12:00 AM",
        "7/4/2025 12:00 PM",
        "7/4/2025 1:05 pm",
        "7/4/2025 13:00 PM",
        "7/4/2025 0:10 AM",
    ],
    "yyyy-MM-dd hh:mm": ["2025-01-01 12:30", "2025-01-01 11:30", "2025-01-01 13:30"],
    "yyyy-MM-dd HH a": ["2025-01-01 13 PM", "2025-01-01 01 PM"],
    "yyyy-MM-dd kk": ["2025-01-01 24", "2025-01-01 00", "2025-01-01 23"],
    "yyyy-MM-dd KK a": ["2025-01-01 00 PM", "2025-01-01 12 PM"],
    "yyyy-MM-dd HH:mm:ss.SSS": [
        "2025-01-01 00:00:00.5",
        "2025-01-01 00:00:00.123",
        "2025-01-01 00:00:00.1234",
        "2025-01-01 00:00:00",
    ],
    "yyyy-MM-dd HH:mm:ss.SSSSSSSSS": ["2025-01-01 00:00:00.123456789", "1969-12-31 18:59:59.999999999"],
    "yyyy-MM-dd'T'HH:mm:ssXXX": [
        "2025-01-01T00:00:00Z",
        "2025-01-01T00:00:00+05:30",
        "2025-01-01T00:00:00+0530",
        "2025-01-01t00:00:00-19:00",
    ],
    "yyyy-MM-dd HH:mmX": ["2025-01-01 00:00-08", "2025-01-01 00:00+0545", "2025-01-01 00:00Z"],
    "yyyy-MM-dd HH:mmxx": ["2025-01-01 00:00+0000", "2025-01-01 00:00Z"],
    "dd/MMM/yyyy:HH:mm:ss Z": ["10/Oct/2025:13:55:36 -0700", "10/Oct/2025:13:55:36 -07:00"],
    "yyyy-MM-dd HH:mm VV": [
        "2025-07-01 12:00 Europe/Berlin",
        "2025-03-30 02:30 Europe/Berlin",
        "2025-07-01 12:00 UTC",
        "2025-07-01 12:00 +02:00",
        "2025-07-01 12:00 Mars",
    ],
    "yyyy-MM-dd'T'HH:mm:ss'Z'": ["2025-07-01T12:00:00Z"],
    "yyyy-MM-dd[ HH:mm[:ss]]": ["2025-01-01", "2025-01-01 10:20", "2025-01-01 10:20:30", "2025-01-01 10"],
    "yyyy年M月d日": ["2025年1月2日", "2025年1月2"],
    "d MMM ''yy 'o''clock' H": ["3 Jan '25 o'clock 7"],
}


def record_patterns(spark: SparkSession) -> None:
    cases = [(pattern, text) for pattern, texts in TIMES.items() for text in texts]
    asked = spark.createDataFrame(cases, "pattern string, text string")
    answers = asked.selectExpr("*", "unix_micros(try_to_timestamp(text, pattern)) as microseconds")
    with (HERE / "java_patterns.csv").open("w", newline="") as file:
        csv.writer(file, lineterminator="\n").writerows([answers.columns, *answers.collect()])


def query_of(case: str) -> str:
    """README.md beside this file gives the forms of a case."""
    case = case.removeprefix("~")
    if case.startswith(("select", "with", "values", "(select")):
        return case
    return f"select {case[1:]}" if case.startswith("=") else f"select {case} from t order by id"


def answer(spark: SparkSession, query: str) -> dict[str, object]:
    table = (HERE / "table.sql").read_text()
    if re.search(r"\bt\b", query):
        query = f"{table}, {query[5:]}" if query.startswith("with") else table + query
    try:
        result = spark.sql(query)
        numbered = result.toDF(*[f"c{index}" for index in range(len(result.columns))])
        rows = numbered.selectExpr(*[f"string({name})" for name in numbered.columns]).collect()
    except (PySparkException, Py4JJavaError):
        return {"fails": True}
    return {"types": [field.dataType.simpleString() for field in result.schema], "rows": rows}


def record_cases(spark: SparkSession) -> None:
    for cases in sorted((HERE / "cases").glob("*.sql")):
        with cases.with_suffix(".jsonl").open("w") as file:
            for case in cases.read_text().splitlines():
                query = query_of(case)
                print(json.dumps({"query": query, **answer(spark, query)}, ensure_ascii=False), file=file)


def record_functions(spark: SparkSession) -> None:
    names = [row[0] for row in spark.sql("show system functions").collect()]
    words = " ".join(name for name in names if name[0].isalpha())
    (HERE / "functions.txt").write_text(textwrap.fill(words, 120) + "\n")


def main() -> None:
    builder = SparkSession.builder.master("local[1]").config("spark.ui.enabled", "false")
    builder = builder.config("spark.driver.host", "127.0.0.1").config("spark.driver.bindAddress", "127.0.0.1")
    builder = builder.config("spark.sql.shuffle.partitions", "1").config("spark.sql.warehouse.dir", tempfile.mkdtemp())
    spark = builder.config("spark.sql.session.timeZone", ZONE).getOrCreate()
    record_patterns(spark)
    record_cases(spark)
    record_functions(spark)


if __name__ == "__main__":
    main()
