"""Debezium's change events, as rows that add and retract."""
