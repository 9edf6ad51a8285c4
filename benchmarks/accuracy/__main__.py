"""Measure the sketches' accuracy and rewrite the tables and plots of docs/accuracy.md."""

import argparse
import sys
import time
from pathlib import Path

from benchmarks.accuracy import (
    bessa,
    calibration,
    daliri,
    equal_bytes,
    examples,
    haeupler,
    pratap,
    timing,
)
from benchmarks.page import DOCS, Run, SkipSection, rewrite

SECTIONS = {
    "equal-bytes": equal_bytes.vectors,
    "column": equal_bytes.columns,
    "calibration": calibration.calibration,
    "timing": timing.sketching_time,
    "examples": examples.worked_examples,
    "synthetic": daliri.synthetic,
    "correlation": daliri.correlation,
    "join-size": daliri.join_size,
    "weighted-minhash": bessa.overlap,
    "weighted-jaccard": haeupler.similarity,
    "binsketch": pratap.sketch_length,
}


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.accuracy", description=__doc__)
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--quick", action="store_true", help="few trials; print, and write nothing")
    parser.add_argument("--docs", type=Path, default=DOCS, help="the folder with accuracy.md")
    arguments = parser.parse_args()
    if unknown := [name for name in arguments.sections if name not in SECTIONS]:
        parser.error(f"there is no section {unknown[0]!r}; choose from {', '.join(SECTIONS)}")

    run = Run(arguments.quick, arguments.docs)
    for name in arguments.sections or SECTIONS:
        start = time.process_time()
        try:
            text = SECTIONS[name](run)
        except SkipSection as reason:
            print(f"{name}: skipped, because {reason}", file=sys.stderr)
            continue
        print(f"## {name}\n\n{text}\n", flush=True)
        print(f"{name}: {time.process_time() - start:.0f} s of CPU", file=sys.stderr)
        if not run.quick:
            rewrite(run.docs / "accuracy.md", name, text)


if __name__ == "__main__":
    main()
