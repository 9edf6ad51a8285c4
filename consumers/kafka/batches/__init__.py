"""Kafka's record batches (magic 2) to `Records`, with no Python object per record."""
