"""Runs one step of a case with other tools: step.py duckdb SQL, or step.py python CODE."""

import os
import sys
import warnings

warnings.simplefilter("ignore", DeprecationWarning)
language, text = sys.argv[1:]
if language == "duckdb":
    import duckdb

    duckdb.connect(config={"autoinstall_known_extensions": False}).execute(text)
else:
    exec(text)
print("null", flush=True)
os._exit(0)  # pyarrow's threads can abort the interpreter as it shuts down
