"""Scans batches of JSON documents: by a template where they fit one, and else with the parser."""

from collections.abc import Sequence

import numpy as np

from consumers.decode.json.parser import parse_documents
from consumers.decode.json.paths import graph_of
from consumers.decode.json.spans import ESCAPED, SCALAR, Spans, empty_spans
from consumers.decode.json.template import Template, match, template_of
from consumers.decode.json.tokens import unescape
from consumers.fields import OTHER, TEXT, Field
from streamsketch.arrays import Bytes, Ints
from streamsketch.compiled import kernel
from streamsketch.keys.texts import Texts, byte_array

# Learning a template costs as much as parsing a few thousand documents.
FIRST_WAIT_DOCUMENTS, _LATER_WAIT_DOCUMENTS = 1024, 200_000


class Scanner:
    """Finds some paths, none of them twice. What it remembers changes its speed, not its result."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths, self._graph = paths, graph_of(paths)
        self._template: Template | None = None
        self._wait = FIRST_WAIT_DOCUMENTS

    def scan(self, documents: Texts) -> tuple[Bytes, Spans]:
        """Return each document's status, and where its wanted fields lie."""
        statuses, spans = empty_spans(len(self._paths), len(documents))
        template = self._template
        self._wait -= len(documents)
        if template is None and self._wait <= 0 < len(documents):
            template = template_of(documents[0], self._graph, len(self._paths))
            self._wait = _LATER_WAIT_DOCUMENTS
        fits = template and match(documents, template, statuses, spans)
        self._template = template if fits else None
        parse_documents(documents, self._graph, statuses, spans)
        return statuses, spans

    def fields(self, documents: Texts) -> tuple[Bytes, dict[str, Field]]:
        """Return each document's status, and its fields, which hold if that is READ or SCALAR."""
        statuses, spans = self.scan(documents)
        spans.kinds[:, np.flatnonzero(statuses > SCALAR)] = OTHER  # what is there is unchecked
        return statuses, {
            path: _unescaped(Field(kinds, Texts(documents.data, starts, ends), numbers))
            for path, kinds, starts, ends, numbers in zip(self._paths, *spans, strict=True)
        }


def _unescaped(field: Field) -> Field:
    if field.kinds.max(initial=0) != ESCAPED:
        return field
    rows = np.flatnonzero(field.kinds == ESCAPED)
    escaped = field.texts.take(rows)
    out, offsets = np.empty(escaped.lengths.sum(), np.uint8), np.zeros(len(rows) + 1, np.int64)
    _unescape_all(escaped.data, escaped.starts, escaped.ends, out, offsets)
    field.kinds[rows] = TEXT
    plain = Texts(byte_array(out[: offsets[-1]]), offsets[:-1], offsets[1:])
    return Field(field.kinds, field.texts.replace(rows, plain), field.numbers)


@kernel
def _unescape_all(data: Bytes, starts: Ints, ends: Ints, out: Bytes, offsets: Ints) -> None:
    for i in range(len(starts)):
        offsets[i + 1] = unescape(data, starts[i], ends[i], out, offsets[i])
