"""Questions over a store: from snapshots to views to answers."""
