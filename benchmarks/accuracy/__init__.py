"""The tables and plots of docs/accuracy.md. Run `python -m benchmarks.accuracy --help`."""
