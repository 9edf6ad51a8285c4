"""A progress bar on standard error, shown only on a terminal."""

import contextlib
from collections.abc import Callable, Iterator

from streamsketch.cli import terminal


@contextlib.contextmanager
def progress_bar(
    label: str, total: int | None, unit: str = "rows"
) -> Iterator[Callable[[int, int], None]]:
    """Gives a function to call with how much of `total` is done, and how many units that was."""
    from rich import progress

    console = terminal.console(stderr=True)
    with progress.Progress(
        progress.TextColumn("{task.description}", markup=False),
        progress.BarColumn(),
        progress.TaskProgressColumn(),
        progress.TextColumn("{task.fields[count]:,} " + unit),
        progress.TimeRemainingColumn(),
        console=console,
        transient=True,
        disable=not console.is_terminal,
        refresh_per_second=5,
    ) as bar:
        task = bar.add_task(terminal.safe(label)[-40:], total=total, count=0)
        yield lambda done, count: bar.update(task, completed=done, count=count)
