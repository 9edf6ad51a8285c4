"""Backfill from a PySpark DataFrame. Needs the `spark` extra, on the driver and the executors."""

from consumers.spark.job import backfill

__all__ = ["backfill"]
