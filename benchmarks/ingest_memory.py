"""Peak memory of `streamsketch ingest` on a file and on one ten times as long.

    python -m benchmarks.ingest_memory [--rows 5000000] [--formats csv parquet jsonl]

It fails if the peak grows by 20% or more. At the default size it needs 3 GB of disk, and as
much memory to write the files.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from pathlib import Path

FORMATS = ("csv", "jsonl", "parquet", "parquet-one-group")
MOST_GROWTH = 0.2
# parquet-one-group has a single row group, in pages of the usual size. A page is always read whole.
WRITE = """
import duckdb, sys, pyarrow.parquet as pq
path, rows, form = sys.argv[1:]
duckdb.sql("set enable_progress_bar = false")
duckdb.sql(
    f"copy (select 'u' || hash(i) % {rows} as customer, (hash(i, 1) % 100000) / 100 as amount "
    f"from range({rows}) t(i)) to '{path}' (format {form.split('-')[0].removesuffix('l')})"
)
if form == "parquet-one-group":
    pq.write_table(pq.read_table(path), path, row_group_size=int(rows))
"""


def measure(folder: Path, form: str, rows: int) -> tuple[float, float]:
    """Peak megabytes and CPU seconds.

    A child's peak starts at its parent's size, so this process imports and holds nothing large.
    """
    path, store = folder / f"rows.{form}", folder / f"store-{form}-{rows}"
    subprocess.run([sys.executable, "-c", WRITE, path, str(rows), form], check=True)
    command = [sys.executable, "-m", "streamsketch"]
    column = ["--column", "sales", "--key", "customer", "--value", "amount", "--store", str(store)]
    with subprocess.Popen([*command, "ingest", path, *column], stdout=subprocess.DEVNULL) as child:
        _, status, usage = os.wait4(child.pid, 0)
    path.unlink()
    listed = subprocess.check_output([*command, "columns", "--json", "--store", store])
    if status or json.loads(listed)[0]["rows"] != rows:
        sys.exit(f"ingesting {rows:,} rows of {form} failed or lost rows")
    unit = 1 if sys.platform == "darwin" else 1024
    return usage.ru_maxrss * unit / 1e6, usage.ru_utime + usage.ru_stime


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=5_000_000, help="in the shorter file")
    parser.add_argument("--formats", nargs="+", choices=FORMATS, default=FORMATS)
    arguments = parser.parse_args()
    short, long = arguments.rows, 10 * arguments.rows
    print(f"| Format | Peak, {short:,} rows | Peak, {long:,} rows | Growth | Rows per CPU second |")
    print("|---|---|---|---|---|")
    growths = []
    with tempfile.TemporaryDirectory() as folder:
        for form in arguments.formats:
            measure(Path(folder), form, 100_000)  # so that no measured run compiles kernels
            (before, _), (after, seconds) = (measure(Path(folder), form, n) for n in (short, long))
            growths.append(after / before - 1)
            cells = f"{before:.0f} MB | {after:.0f} MB | {growths[-1]:+.1%} | {long / seconds:,.0f}"
            print(f"| {form} | {cells} |", flush=True)
    if max(growths) >= MOST_GROWTH:
        sys.exit(f"the peak grew by {max(growths):.0%}; it should stay under {MOST_GROWTH:.0%}")


if __name__ == "__main__":
    main()
