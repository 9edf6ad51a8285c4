"""Pairs of streams from the optional folder of public data beside the checkout, hashed once."""

import json
import runpy
from functools import cache
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import csv

from benchmarks.accuracy.trials import Pair, Vector
from benchmarks.page import DOCS, SkipSection
from streamsketch.column.inputs import checked_rows
from streamsketch.column.rows import Rows

SHARED = DOCS.parents[1] / "shared"

#: By the left table's key. The join on `dest` is left out: it is exact at any of these sizes.
REAL_JOINS = {
    "tailnum": "flights with planes",
    "origin,time_hour": "flights with weather",
    "country_code,year": "GDP with population",
    "stock_code": "retail, by product",
    "customer_id": "retail, by customer",
    "word": "words of two novels",
}


class Join(NamedTuple):
    name: str
    left: Rows
    right: Rows

    def values(self) -> Pair:
        left, right = (rows.take(~np.isnan(rows.values)) for rows in (self.left, self.right))
        return Vector(left.ids, left.values), Vector(right.ids, right.values)

    def counts(self) -> Pair:
        left, right = (Vector(rows.ids, np.ones(len(rows))) for rows in (self.left, self.right))
        return left, right


class Suite(NamedTuple):
    name: str
    nbytes: int
    joins: list[Join]


@cache
def suites() -> list[Suite]:
    if not SHARED.is_dir():
        raise SkipSection("the data folder ../shared is not there")
    workloads = runpy.run_path(str(SHARED / "workloads.py"))["workloads"]()
    synthetic = [
        Join(name, *(checked_rows(*stream)[0] for stream in pair))
        for name, pair in workloads.items()
    ]
    real = [
        Join(REAL_JOINS[join["left"]["key"]], _read(**join["left"]), _read(**join["right"]))
        for join in json.loads((SHARED / "data" / "truth.json").read_text())
        if join["left"]["key"] in REAL_JOINS
    ]
    return [Suite("Synthetic", 64 * 1024, synthetic), Suite("Real", 16 * 1024, real)]


def _read(file: str, key: str, value: str | None) -> Rows:
    fields = key.split(",")
    types = dict.fromkeys(fields, pa.string()) | ({value: pa.float64()} if value else {})
    options = csv.ConvertOptions(
        column_types=types, include_columns=list(types), null_values=[""], strings_can_be_null=True
    )
    rows = csv.read_csv(SHARED / "data" / file, convert_options=options)
    keys = pc.binary_join_element_wise(*(rows[field] for field in fields), "|")
    return checked_rows(keys, rows[value] if value else None)[0]
