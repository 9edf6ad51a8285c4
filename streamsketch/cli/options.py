"""Options that several commands take. Use as `store: StoreOption = DEFAULT_STORE`."""

from typing import Annotated

import typer

DEFAULT_STORE = "sketches"

StoreOption = Annotated[
    str,
    typer.Option(
        "--store",
        envvar="STREAMSKETCH_STORE",
        metavar="URL",
        help="Where snapshots are kept: a folder, or an s3://, gs:// or az:// URL.",
    ),
]
JsonOption = Annotated[bool, typer.Option("--json", help="Print strict JSON, not a table.")]
LastOption = Annotated[
    str | None,
    typer.Option(
        "--last",
        metavar="DURATION",
        help="Only this much event time, such as 15m, up to where the slower side has got.",
    ),
]
FromOption = Annotated[
    str | None,
    typer.Option("--from", metavar="TIME", help="Only events from this time on (ISO 8601)."),
]
ToOption = Annotated[
    str | None,
    typer.Option("--to", metavar="TIME", help="Only events before this time (ISO 8601)."),
]
ConfidenceOption = Annotated[
    float,
    typer.Option(
        "--confidence",
        envvar="STREAMSKETCH_CONFIDENCE",
        help="How often an interval should hold the true value.",
    ),
]
