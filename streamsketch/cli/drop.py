"""`streamsketch drop`: remove a column."""

from typing import Annotated

import typer

from streamsketch.cli.options import DEFAULT_STORE, StoreOption
from streamsketch.cli.terminal import safe


def drop(
    column: Annotated[str, typer.Argument(metavar="COLUMN", help="The column's name.")],
    store: StoreOption = DEFAULT_STORE,
) -> None:
    """Remove a column, from all its sources, for good.

    A consumer that is writing it stops. A self-describing column comes back, empty at first, if
    later events name it.
    """
    from streamsketch.store.forgetting import drop_column
    from streamsketch.store.objects import open_objects

    count = drop_column(open_objects(store), column)
    print(safe(f"Dropped {column} ({count} source partition{'s' * (count != 1)})."))
