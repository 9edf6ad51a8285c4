"""The query worker: answers over HTTP, metrics and the dashboard."""
