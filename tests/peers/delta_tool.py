"""Does to a Delta table what another tool might: delta_tool.py ACTION TABLE [ARGUMENT]."""

import json
import os
import sys

import pyarrow as pa
from deltalake import DeltaTable, write_deltalake

action, place, *arguments = sys.argv[1:]
options = {"allow_http": "true"} if place.startswith("s3://") else None
result = None
if action == "append":
    write_deltalake(place, pa.Table.from_pylist(json.loads(arguments[0])), mode="append")
elif action == "delete":
    DeltaTable(place).delete(arguments[0])
elif action == "optimize":
    for table in map(DeltaTable, [place, *arguments]):
        table.optimize.compact()
        table.create_checkpoint()
        table.vacuum(retention_hours=0, enforce_retention_duration=False, dry_run=False, full=True)
elif action == "counts":
    rows = DeltaTable(place, storage_options=options).to_pyarrow_table(columns=arguments[:1])
    result = sorted(([c["values"], c["counts"]] for c in rows.column(0).value_counts().to_pylist()), key=str)
print(json.dumps(result), flush=True)
os._exit(0)  # pyarrow's threads can abort the interpreter as it shuts down
