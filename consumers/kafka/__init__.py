"""Kafka partitions as sources: fetch raw record batches, feed pipelines, write snapshots."""
