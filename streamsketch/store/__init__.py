"""Snapshots in a folder or an object store: all that writers and readers share."""
