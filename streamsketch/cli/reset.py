"""`streamsketch reset`: forget what was read from a source."""

from typing import Annotated

import typer

from streamsketch.cli.options import StoreOption
from streamsketch.cli.terminal import safe


def reset(
    source: Annotated[
        str, typer.Argument(metavar="SOURCE", help="A topic, a file, or a backfill's name.")
    ],
    column: Annotated[
        str | None, typer.Option(metavar="NAME", help="Only this column; by default, every one.")
    ] = None,
    *,
    store: StoreOption,  # no default: a pasted command must not delete from another store
) -> None:
    """Forget a source, so that it is read again from its start.

    Its sketches and positions are deleted, in all its partitions. Other sources of the same
    columns stay.
    """
    from streamsketch.store.forgetting import reset_source
    from streamsketch.store.objects import open_objects

    reset_source(objects := open_objects(store), source, column)
    only = "" if column is None else f" for {column}"
    print(safe(f"Reset {source}{only} in {objects.url}."))
