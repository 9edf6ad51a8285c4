"""Bytes to events to sketches to snapshots: Kafka, files and Spark."""
