"""Files as people save them: the clean answer, or the cause and the option that settles it."""

import bz2
import codecs
import datetime as dt
import gzip
import io
import json
import lzma
import unicodedata
import zipfile

import cramjam
import openpyxl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from tests.support.needs import shared

HEADER = ("customer", "city", "amount")
ROWS = [
    ("Müller", "New York", 1234.5),
    ("007", "Paris", -12.25),
    ("Müller", "Boston", 7),
    ("7", "Paris", 20000.75),
    ("NA", "Boston", 0.125),
]
SUMS = {"Müller": 1241.5, "007": -12.25, "7": 20000.75, "NA": 0.125}
OBJECTS = [dict(zip(HEADER, row, strict=True)) for row in ROWS]
JSON_LINES = "".join(json.dumps(each, ensure_ascii=False) + "\n" for each in OBJECTS)


def table(between=",", end="\n", amount=str, cell=str, header=HEADER):
    rows = [header, *((key, city, amount(number)) for key, city, number in ROWS)]
    return "".join(between.join(map(cell, row)) + end for row in rows)


def european(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


def workbook(blank=None, **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
        if blank:
            sheet[blank].number_format = "0.00"
    book.save(out := io.BytesIO())
    return out.getvalue()


def parquet(data):
    pq.write_table(data, out := io.BytesIO(), row_group_size=2)
    return out.getvalue()


def zipped(**members):
    with zipfile.ZipFile(out := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, text in members.items():
            archive.writestr(name, text)
    return out.getvalue()


CLEAN = table()
LINES = CLEAN.splitlines(keepends=True)
FORMS = {
    "clean": CLEAN,
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "UTF-16 big-endian": codecs.BOM_UTF16_BE + CLEAN.encode("utf-16-be"),
    "UTF-16 unmarked": CLEAN.encode("utf-16-le"),
    "UTF-32": CLEAN.encode("utf-32"),
    "Excel's Unicode text": table("\t", "\r\n").encode("utf-16"),
    "Windows-1252": CLEAN.encode("cp1252"),
    "one stray byte": CLEAN.encode().replace("ü".encode(), b"\xfc", 1),
    "a code page in an unused field": CLEAN.encode().replace(b"Paris", "Париж".encode("cp1251")),
    "CRLF": table(end="\r\n"),
    "CR": table(end="\r"),
    "mixed line ends": CLEAN.replace("\n", "\r\n", 2),
    "no last line end": CLEAN.rstrip(),
    "semicolons": table(";"),
    "tabs": table("\t"),
    "bars": table("|"),
    "sep= line": "sep=;\n" + table(";"),
    "sep= line with a rare separator": "sep=^\r\n" + table("^", "\r\n"),
    "all quoted": table(cell='"{}"'.format),
    "spaces after separators": table(", "),
    "spaces before quotes": table(", ", cell='"{}"'.format).replace("New York", "York, New"),
    "spaces around cells": table(cell=" {} ".format),
    "trailing separators": table(end=",\n"),
    "trailing separators below the header": table(end=",\n").replace(",\n", "\n", 1),
    "a trailing separator on the header": CLEAN.replace("\n", ",\n", 1),
    "an unnamed index": "".join(f"{i or ''},{line}" for i, line in enumerate(LINES)),
    "decimal commas": table(";", amount=lambda n: str(n).replace(".", ",")),
    "quoted decimal commas": table(amount=lambda n: f'"{european(n)}"'),
    "thousands commas": table(amount='"{:,}"'.format),
    "thousands points": table(";", amount=european),
    "thousands spaces": table(";", amount=lambda n: european(n).replace(".", "\u202f")),
    "thousands apostrophes": table(";", amount=lambda n: f"{n:,}".replace(",", "'")),
    "dollars": table(amount=lambda n: f'"{"-" * (n < 0)}${abs(n):,}"'),
    "euros": table(";", amount=lambda n: f"{european(n)} €").encode("cp1252"),
    "pounds": table(amount="£{}".format).encode("cp1252"),
    "currency codes": table(amount="USD {}".format),
    "negatives in brackets": table(amount=lambda n: f"(${-n})" if n < 0 else n),
    "trailing minus": table(amount=lambda n: f"{-n}-" if n < 0 else n),
    "typographic minus": CLEAN.replace("-", "\u2212"),
    "exponents": table(amount="{:.6E}".format),
    "a title": "Sales, first quarter\n\n" + CLEAN,
    "a padded title": "Sales,,\n,,\n" + CLEAN,
    "a title that is the key's name": "Customer\n" + CLEAN,
    "export details": "# Exported: 2024-04-01\nAccount,12,EUR\n\n" + CLEAN,
    "group names above the header": "Who,,What\n" + CLEAN,
    "a code fence": f"```csv\n{CLEAN}```\n",
    "empty rows": "\n" + CLEAN.replace("007", "\n,,\n  \n007") + "\n,,\n\n",
    "a row of totals": CLEAN + "Total,,21230.125\n",
    "two files in one": "".join([*LINES[:3], LINES[0], *LINES[3:]]),
    "header case and spaces": table(header=(" Customer", "CITY", "Amount\u00a0")),
    "decomposed accents": unicodedata.normalize("NFD", CLEAN),
    "both kinds of accent": CLEAN.replace("ü", "u\u0308", 1),
    "gzip": gzip.compress(CLEAN.encode()),
    "gzip in two members": b"".join(gzip.compress(p.encode()) for p in (CLEAN[:30], CLEAN[30:])),
    "zstd": bytes(cramjam.zstd.compress(CLEAN.encode())),
    "bzip2": bz2.compress(CLEAN.encode()),
    "xz": lzma.compress(CLEAN.encode()),
    "zip": zipped(sales=CLEAN),
    "UTF-16 in gzip": gzip.compress(CLEAN.encode("utf-16")),
    "JSON Lines": JSON_LINES,
    "JSON Lines with CRLF and blanks": JSON_LINES.replace("\n", "\r\n \r\n").encode("utf-8-sig"),
    "JSON Lines in UTF-16": JSON_LINES.encode("utf-16"),
    "JSON Lines in Windows-1252": JSON_LINES.encode("cp1252"),
    "JSON Lines in zstd": bytes(cramjam.zstd.compress(JSON_LINES.encode())),
    "a JSON array": json.dumps(OBJECTS),
    "an indented JSON array": json.dumps(OBJECTS, indent=2),
    "indented JSON objects": "\n".join(json.dumps(each, indent=2) for each in OBJECTS),
    "Parquet": parquet(pa.Table.from_pylist(OBJECTS)),
    "Parquet in gzip": gzip.compress(parquet(pa.Table.from_pylist(OBJECTS))),
    "a workbook": workbook(sales=[HEADER, *ROWS]),
    "a workbook with styled blanks and unwanted formulas": workbook(
        blank="C7", sales=[(*HEADER, "twice"), *((*row, "=C2*2") for row in ROWS)]
    ),
    "a workbook with notes and a title": workbook(
        notes=[["Read me"]], sales=[["Sales"], [], *([None, *row] for row in (HEADER, *ROWS))]
    ),
}


@pytest.mark.parametrize("form", FORMS)
def test_an_ordinary_file_gives_the_clean_answer(bench, form):
    outcome = bench.ingest(bench.write(FORMS[form]))
    assert outcome.code == 0, outcome.err
    assert outcome.out.endswith("read 5 rows into a\n")
    assert bench.sums(SUMS) == SUMS


def with_key(key, encoding):
    return f"customer,amount\n{key},2\n".encode(encoding)


AMBIGUOUS = {
    "Cyrillic": (with_key("Иван", "cp1251"), "not UTF-8", ["--encoding", "cp1251"], {"Иван": 2}),
    "Czech": (with_key("Dvořák", "cp1250"), "not UTF-8", ["--encoding", "cp1250"], {"Dvořák": 2}),
    "Chinese": (with_key("北京", "gbk"), "not UTF-8", ["--encoding", "gbk"], {"北京": 2}),
    "Japanese": (with_key("表ソ", "cp932"), "not UTF-8", ["--encoding", "cp932"], {"表ソ": 2}),
    "1,234": ('customer,amount\nx,"1,234"\n', "line 2", ["--decimal", "point"], {"x": 1234}),
    "1.234": ("customer;amount\nx;5\nx;1.234\n", "line 3", ["--decimal", "comma"], {"x": 1239}),
    "both marks": ("customer;amount\nx;1,5\nx;2.5\n", "beside", ["--decimal", "comma"], {"x": 1.5}),
    "a rare separator": ("customer:amount\nx:2\n", "no field", ["--delimiter", ":"], {"x": 2}),
    "a full row above": ("a,b\ncustomer,amount\nx,2\n", "line 2", ["--header-line", 2], {"x": 2}),
    "two sheets": (
        workbook(old=[HEADER, ("x", "", 1)], new=[HEADER, ("x", "", 2)]),
        "'old', 'new'",
        ["--sheet", "new"],
        {"x": 2},
    ),
}


@pytest.mark.parametrize("form", AMBIGUOUS)
def test_an_ambiguous_file_names_the_cause_and_the_option_that_settles_it(bench, form):
    content, cause, option, sums = AMBIGUOUS[form]
    path = bench.write(content)
    refused = bench.ingest(path)
    assert refused.code == 1
    assert cause in refused.err
    assert option[0] in refused.err
    assert bench.is_empty()
    assert bench.ingest(path, *option).code == 0
    assert bench.sums(sums) == sums


UNREADABLE = {
    "cut-short gzip": (FORMS["gzip"][:-12], "cut short"),
    "cut-short zstd": (FORMS["zstd"][:-9], "cut short"),
    "cut-short Parquet": (FORMS["Parquet"][:-20], "cut short"),
    "cut-short JSON array": (FORMS["a JSON array"][:-30], "cut short"),
    "unclosed JSON array": (FORMS["a JSON array"][:-1], "cut short"),
    "cut-short workbook": (FORMS["a workbook"][:-50], "workbook"),
    "an uncalculated formula": (workbook(a=[HEADER, *ROWS, ("x", "y", "=C2*2")]), "result in C7"),
    "half a UTF-16 character": (FORMS["UTF-16"][:-1], "--encoding"),
    "an old workbook": (b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + bytes(40), ".xlsx"),
    "several files in a zip": (zipped(a=CLEAN, b=CLEAN), "unpack"),
    "empty": ("", "no rows"),
    "only a header": (LINES[0], "no rows"),
    "a repeated name": ("customer,amount,amount\nx,1,2\n", "columns 2 and 3"),
    "a wrong name": ("client,city,amount\nx,y,1\n", "'client', 'city', 'amount'"),
    "a misspelt name": ("custmer,amount\nx,1\n", "did you mean 'custmer'?"),
    "a wrong name in JSON": ('{"client": 1, "amount": 2}\n', "'client'"),
    "a wrong name in Parquet": (parquet(pa.table({"client": [1], "amount": [2]})), "'client'"),
    "no numbers": ("customer,amount\nx,lots\ny,few\n", "not_a_number"),
}


@pytest.mark.parametrize("form", UNREADABLE)
def test_an_unreadable_file_says_why_and_stores_nothing(bench, form):
    content, cause = UNREADABLE[form]
    outcome = bench.ingest(bench.write(content))
    assert (outcome.code, outcome.out) == (1, "")
    assert cause in outcome.err
    assert bench.is_empty()


FIRST, SECOND = (dt.datetime(2024, 3, day, 14, 5, tzinfo=dt.UTC) for day in (4, 25))
DATES = {
    "ISO": lambda t: t.isoformat(),
    "an offset": lambda t: t.astimezone(dt.timezone(dt.timedelta(hours=5.5))).isoformat(),
    "a space": "{:%Y-%m-%d %H:%M}".format,
    "year and slashes": "{:%Y/%m/%d %H:%M:%S}".format,
    "day first": "{:%d/%m/%Y %H:%M}".format,
    "month first": lambda t: f"{t.month}/{t.day}/{t:%y} 2:05 PM",
    "dots": "{:%d.%m.%Y %H:%M}".format,
    "a month's name": "{:%d %b %Y %H:%M}".format,
    "Excel's short year": "{:%d-%b-%y %H:%M}".format,
    "epoch seconds": lambda t: int(t.timestamp()),
    "epoch milliseconds": lambda t: int(t.timestamp()) * 1000,
}


def assert_in_their_hours(bench, path, *options):
    outcome = bench.ingest(path, "--time", "at", "--bucket", "1h", *options)
    assert outcome.code == 0, outcome.err
    listed = bench.listed()
    assert (listed["rows"], listed["to"][:13]) == (2, "2024-03-25T15")
    assert bench.sums("x", "a[2024-03-04T14:00:00Z..2024-03-04T15:00:00Z]") == {"x": 1}


@pytest.mark.parametrize("form", DATES)
def test_a_date_spelling_gives_the_same_buckets(bench, form):
    spell = DATES[form]
    path = bench.write(f"customer,amount,at\nx,1,{spell(FIRST)}\ny,2,{spell(SECOND)}\n")
    assert_in_their_hours(bench, path)


def test_a_workbooks_dates_give_the_same_buckets(bench):
    naive = [moment.replace(tzinfo=None) for moment in (FIRST, SECOND)]
    rows = [("customer", "amount", "at"), ("x", 1, naive[0]), ("y", 2, naive[1])]
    assert_in_their_hours(bench, bench.write(workbook(sales=rows)))


def test_day_numbers_need_the_dates_option(bench):
    path = bench.write("customer,amount,at\nx,1,45355.58681\ny,2,45376.58681\n")
    assert "--dates spreadsheet" in bench.ingest(path, "--time", "at").err
    assert_in_their_hours(bench, path, "--dates", "spreadsheet")


@pytest.mark.parametrize(("order", "day"), [("dmy", "2024-02-01"), ("mdy", "2024-01-02")])
def test_a_date_with_two_readings_needs_the_dates_option(bench, order, day):
    path = bench.write("customer,amount\n01/02/2024,5\n")
    refused = bench.ingest(path, "--key-type", "date")
    assert refused.code == 1
    assert "line 2: the date '01/02/2024'" in refused.err
    assert f"--dates {order}" in refused.err
    assert bench.ingest(path, "--key-type", "date", "--dates", order).code == 0
    assert bench.sums([day]) == {day: 5}


@pytest.mark.parametrize("form", DATES)
def test_a_date_spelling_gives_the_same_typed_key(bench, form):
    bench.ingest(
        bench.write(f"customer,amount\n{DATES[form](SECOND)},5\n"), "--key-type", "timestamp"
    )
    assert bench.sums([SECOND]) == {SECOND: 5}


def test_a_no_break_space_in_a_key_is_pointed_out(bench):
    outcome = bench.ingest(bench.write("customer,amount\né,1\nNew\u00a0York,1\n"))
    assert "line 3: the key 'New\\xa0York' holds a no-break space" in outcome.err


def test_a_stray_byte_among_good_accents_is_mended(bench):
    bench.ingest(bench.write(b"customer,amount\n" + "Küß ".encode() + b"\xe9t\xe9,1\n"))
    assert bench.sums(["Küß été"]) == {"Küß été": 1}


def test_dates_in_both_orders_are_refused(bench):
    path = bench.write("customer,amount,at\nx,1,13/01/2024\nx,1,01/14/2024\n")
    assert "opposite orders" in bench.ingest(path, "--time", "at").err


def test_keys_stay_text_as_typed(bench):
    path = bench.write('customer\n007\n7\n7.0\nNA\nnull\n"a,b"\n" 7"\n1e3\n"Big" Al\n5" disk\n')
    assert bench.ingest(path, value=None).code == 0
    keys = ["007", "7", "7.0", "NA", "null", "a,b", " 7", "1e3", '"Big" Al', '5" disk']
    assert bench.sums(keys) == dict.fromkeys(keys, 1)


def test_spaces_can_be_kept(bench):
    bench.ingest(bench.write("customer,amount\n x ,1\nx,2\n"), "--keep-spaces")
    assert bench.sums([" x ", "x"]) == {" x ": 1, "x": 2}


def test_a_field_that_is_key_and_value_keeps_its_text(bench):
    bench.ingest(bench.write("amount;other\n1,50;x\n1,5;x\n"), key="amount")
    assert bench.sums(["1,50", "1,5"]) == {"1,50": 1.5, "1,5": 1.5}


def test_a_filter_compares_numbers_and_dates_as_they_are_meant(bench):
    path = bench.write("customer;fee;at\nx;1.000,5;31.01.2024\ny;2,5;31.01.2024\nz;5;01.01.2024\n")
    bench.ingest(path, "--where", "fee > 3 and at > '2024-01-15'", value=None)
    assert bench.sums("x") == {"x": 1}


@pytest.mark.parametrize(("condition", "kept"), [("land is null", "z"), ("land != 'DE'", "y")])
def test_an_empty_cell_is_null_to_a_filter(bench, condition, kept):
    bench.ingest(bench.write("customer,land\nx,DE\ny,FR\nz,\n"), "--where", condition, value=None)
    assert bench.sums(kept) == {kept: 1}


def test_words_for_no_value_are_null_and_other_words_are_rejected(bench):
    outcome = bench.ingest(bench.write("customer,amount\nx,1\nx,NA\nx,\nx,abc\nx,NaN\nx,1e200\n"))
    assert "line 3: 'NA'" in outcome.err
    assert (bench.column().rows, bench.sums("x")) == (3, {"x": 1})
    assert bench.listed()["rejected"] == {"not_a_number": 2, "out_of_range": 1}


def test_a_customer_called_total_is_counted(bench):
    outcome = bench.ingest(bench.write("customer,amount\nx,1\ny,2\nTotal,9\n"))
    assert "line 4 is labelled as a total and was counted" in outcome.err
    assert bench.sums(["x", "y", "Total"]) == {"x": 1, "y": 2, "Total": 9}


def test_a_value_is_never_taken_for_the_header(bench):
    outcome = bench.ingest(bench.write("name,city\nann,Paris\nbob,Rome\n"), key="ann", value=None)
    assert "has no field 'ann'; its fields are 'name', 'city'" in outcome.err


def test_a_file_without_a_header_has_numbered_fields(bench):
    bench.ingest(bench.write("x,a,1\ny,b,2\n"), "--header-line", 0, key="1", value="3")
    assert bench.sums("xy") == {"x": 1, "y": 2}


def test_bad_rows_are_counted_and_kept_with_their_line(bench):
    path = bench.write('customer,amount\n"x\ny",1\n\nshort\nx,2\nx,1,234\n"open,8\nx,4\n"y",16\n')
    letters = bench.folder / "rejected.jsonl"
    outcome = bench.ingest(path, "--dead-letter-file", letters)
    assert f"{path} line 5" in outcome.err
    assert bench.sums(["x\ny", "x", "y"]) == {"x\ny": 1, "x": 6, "y": 16}
    assert bench.listed()["rejected"] == {"ragged_row": 2, "unclosed_quote": 1}
    kept = sorted(map(json.loads, letters.read_text().splitlines()), key=lambda d: d["offset"])
    expected = [(5, "short"), (7, "x,1,234"), (8, '"open,8')]
    assert [(letter["offset"], letter["value"]) for letter in kept] == expected


def test_a_malformed_first_json_line_is_one_rejection(bench):
    outcome = bench.ingest(bench.write("oops, {\n" + JSON_LINES))
    assert "line 1" in outcome.err
    assert (bench.sums(SUMS), bench.listed()["rejected"]) == (SUMS, {"malformed": 1})


def test_rows_that_are_not_the_stated_utf8_are_rejected(bench):
    bench.ingest(bench.write(b"customer,amount\nx,1\n\xff\xfe\xfd,2\n"), "--encoding", "utf-8")
    assert (bench.sums("x"), bench.listed()["rejected"]) == ({"x": 1}, {"bad_encoding": 1})


def test_every_cell_of_csv_spectrum_is_read_as_published(bench):
    paths = sorted(shared("formats/csv-spectrum/csvs").glob("*.csv"))
    assert paths
    for path in paths:
        rows = json.loads((path.parents[1] / "json" / f"{path.stem}.json").read_text())
        for field in rows[0]:
            name = f"{path.stem}-{field}"
            assert bench.ingest(path, column=name, key=field, value=None).code == 0
            cells = [row[field] for row in rows if row[field]]
            assert bench.sums(set(cells), name) == {cell: cells.count(cell) for cell in cells}
            assert bench.column(name).skipped == len(rows) - len(cells)
