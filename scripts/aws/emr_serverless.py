"""The Spark job that EMR Serverless asks for. It only runs one of our programs, from the image, on the driver."""

import subprocess
import sys

from pyspark.sql import SparkSession

spark = SparkSession.builder.getOrCreate()
code: int = subprocess.run(sys.argv[1:], stderr=subprocess.STDOUT, check=False).returncode
print(f"medallion exit code {code}", flush=True)
spark.stop()
sys.exit(code)
