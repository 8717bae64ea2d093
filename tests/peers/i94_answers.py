"""What config/i94.yaml should give, worked out in pandas: i94_answers.py DATA_FOLDER."""

import json
import re
import sys
from pathlib import Path

import pandas as pd

data = Path(sys.argv[1])
block = (data / "I94_SAS_Labels_Descriptions.SAS").read_text(errors="replace").split("$i94prtl")[1].split(";")[0]
labels = {code.strip(): label.strip() for code, label in re.findall(r"'([^']+)'\s*=\s*'(.*)'", block)}
unreal = ("no port code", "collapsed", "unknown", "unidentif")
ports = {code: label for code, label in labels.items() if not any(word in label.lower() for word in unreal)}

arrivals = pd.concat(map(pd.read_parquet, sorted(data.glob("i94_*.parquet"))))
kept = arrivals[arrivals.i94port.isin(ports) & ~(arrivals.depdate < arrivals.arrdate)]

readings = pd.concat(map(pd.read_csv, data.glob("GlobalLandTemperaturesByCity*.csv"))).dropna(
    subset="AverageTemperature"
)
readings = readings[readings.Country == "United States"].assign(dt=lambda rows: pd.to_datetime(rows.dt, format="mixed"))
readings = readings.drop_duplicates(["dt", "City", "Latitude", "Longitude"])
places = {code: match.groups() for code, label in ports.items() if (match := re.match(r"(.*), ?([A-Z]{2})\b", label))}


def temperature(port, month):
    city = places.get(port, [None])[0]
    own = readings[readings.City.str.upper() == city]
    states = {state for name, state in places.values() if name == city}
    is_clear = len(states) == 1 and len(own.groupby(["Latitude", "Longitude"])) == 1
    return own[own.dt.dt.month == month].AverageTemperature.mean() if is_clear else None


cells = {
    f"{port} {month:.0f}": [len(rows), int(rows.arrdate.sum()), temperature(port, month)]
    for (port, month), rows in kept.groupby(["i94port", "i94mon"])
}
print(json.dumps({"rows": len(arrivals), "kept": len(kept), "cells": cells}))
