"""Seeded damage to tables, bytes and trees of keys."""

import copy
import csv
import datetime as dt
import io
import json
import math
import zipfile

import openpyxl
import polars as pl

EXTREMES = [
    0,
    -0.0,
    1,
    -1,
    2,
    1e-9,
    -1e-9,
    1e-300,
    5e-324,
    1e9,
    1e15,
    1e99,
    -1e99,
    1e299,
    1.7e308,
    2**31,
    2**63,
    10**400,
]
DAYS = ["0001-01-01", "1800-01-02", "1899-12-31", "1970-01-01", "2024-02-29", "2399-12-31", "9999-12-31"]
TEXTS = [
    *(
        "",
        " ",
        "-",
        "*",
        "^.*$",
        "(",
        "[a",
        "\\",
        "{}",
        "{0}",
        "{as_of}",
        "{as_of:%",
        "%s",
        "${1}",
        '"',
        "'",
        "=1+1",
        "\n",
    ),
    *(
        "\0",
        "\x85",
        "\u2028",
        "é",
        "İ",
        "ß",
        "²",
        "٣",
        "\uff11\uff12",
        "😀",
        "x" * 300,
        "9" * 5000,
        "line",
        "date",
        "status",
    ),
    *(
        "nan",
        "inf",
        "-inf",
        "N/A",
        "true",
        "1,5",
        "1.234,5",
        "(5)",
        "5%",
        "1e400",
        "1e400%",
        "0x10",
        "1_0",
        "1/0",
        "99-32",
    ),
    *("2024-02-30", "0000-00-00", "31/12/99", "13/13/2024", "20240315", "45366", "Mar 2024", "2024-03-15T25:00:00Z"),
    *("0D", "0M", "1D", "999Y", "99999999999999999999Y", "1.5Y", "ON", "3x6", "6x3", "0x0", "EDH7", "USD", "EUR"),
    *("1:1", "0:0", "1:1|1:1", "2:1|1:2", "1e308:1e308", "1:nan", "1:-1e9", "|", ":", "9999-12-31:1", "0000-01-01:1"),
    *("SPX   991399C00000000", "SPX   240315P99999999", "call", "put", "payer", "stock", "swap", "cap", "swaption"),
    *(
        "american",
        "barrier",
        "asian",
        "basket",
        "heston",
        "sabr",
        "local_vol",
        "cir",
        "hjm_normal",
        "monte_carlo",
        "pde",
    ),
    *DAYS,
]
VALUES = [*EXTREMES, *TEXTS, *map(dt.date.fromisoformat, DAYS), math.nan, math.inf, True, False, [], {}, [[]], [{}]]
VALUES += [dt.time(12), dt.datetime(2024, 3, 15, 12), {"": 1}, {"file": 1}, [1, "a"], {"from": 1, "to": 0, "steps": 2}]


def _cell(old, rng):
    """Often a number for a number, which gets past the parsers to what lies behind them."""
    if old.lstrip("-").replace(".", "", 1).isdecimal() and rng.random() < 0.5:
        return str(rng.choice([*EXTREMES, -float(old), float(old) * 100, float(old) / 100]))
    if old and rng.random() < 0.2:
        at = rng.randrange(len(old))
        return old[:at] + rng.choice([*"09-.,/: %", "", "9" * 20, "٣"]) + old[at + rng.randrange(2) :]
    return rng.choice(DAYS if old.count("-") == 2 and rng.random() < 0.5 else TEXTS)


def _damage(rows, rng):
    row, other = rng.choice(rows), rng.choice(rows)
    at = rng.randrange(len(row)) if row else 0
    match rng.randrange(16):
        case 0:
            rows.insert(rng.randrange(len(rows) + 1), list(row))
        case 1:
            del rows[rng.randint(1, 3) :]
        case 2:
            del rows[: min(rng.randint(1, 3), len(rows) - 1)]
        case 3:
            for one in rows:
                one[at : at + 1] = []
        case 4:
            for one in rows:
                one += one[at : at + 1]
        case 5 | 6:
            same = _cell("".join(row[at : at + 1]), rng) if rng.random() < 0.7 else ""
            for one in rows[1:]:
                one[at : at + 1] = [same]
        case 7:
            rows[0][at : at + 1] = [rng.choice(rng.choice([TEXTS, rows[0] or TEXTS]))]
        case 8:
            row[at:] = rng.choice([[], [""] * len(row[at:]), [*row[at:], "1"]])
        case 9:
            row[at : at + 1] = other[at : at + 1]
        case _:
            row[at : at + 1] = [_cell("".join(row[at : at + 1]), rng)]


def damaged_bytes(data, rng):
    at = rng.randrange(len(data) + 1)
    if rng.random() < 0.15:
        return data[:at]
    new = rng.choice([rng.randbytes(1), rng.randbytes(4), b"", b'"', b"\r", b"\n", b";", b"\t", b"\xff\xfe", data[:40]])
    return data[:at] + new + data[at + rng.choice([0, 1, len(new)]) :]


def _typed(cell):
    for kind in (float, dt.date.fromisoformat):
        try:
            return kind(cell)
        except ValueError:
            continue
    return cell or None


def _as_csv(rows, rng):
    text = io.StringIO()
    csv.writer(text, delimiter=rng.choice(",,,,,;\t|")).writerows(rows)
    return text.getvalue().encode(rng.choice(["utf-8"] * 8 + ["utf-16", "cp1252"]), "replace")


def _as_xlsx(rows, rng):
    book, whole, damaged = openpyxl.Workbook(), io.BytesIO(), io.BytesIO()
    for row in rows:
        book.active.append([_typed(cell.replace("\0", "")) for cell in row])
    book.save(whole)
    with zipfile.ZipFile(whole) as parts, zipfile.ZipFile(damaged, "w") as archive:
        target = rng.choice(["xl/worksheets/sheet1.xml", rng.choice(parts.namelist()), None, None, None])
        for name in parts.namelist():
            archive.writestr(
                zipfile.ZipInfo(name), (damaged_bytes if name == target else _whole)(parts.read(name), rng)
            )
    return damaged.getvalue()


def _whole(data, _):
    return data


def _as_parquet(rows, rng):
    columns, data = {}, io.BytesIO()
    odd_kinds = [pl.Float32, pl.Int8, pl.Boolean, pl.Time, pl.Date, pl.Datetime("ms", "UTC"), pl.Decimal(38, 4)]
    for at, name in enumerate(rows[0]):
        cells = ["".join(row[at : at + 1]) for row in rows[1:]]
        values = list(map(_typed, cells))
        column = pl.Series(values if len(set(map(type, values)) - {type(None)}) == 1 else cells)
        is_odd = column.dtype == pl.Float64 and rng.random() < 0.1
        columns[name] = (
            column.cast(pl.Int64, strict=False).cast(rng.choice(odd_kinds), strict=False) if is_odd else column
        )
    pl.DataFrame(columns).write_parquet(data, compression=rng.choice(["uncompressed", "zstd"]))
    return data.getvalue()


def damaged_table(text, rng):
    """CSV text with a fault or a few, as the bytes of a CSV, xlsx or Parquet file."""
    rows = list(csv.reader(io.StringIO(text, newline="")))
    for _ in range(rng.choice([1, 1, 1, 2, 3])):
        _damage(rows, rng)
    data = rng.choice([_as_csv] * 6 + [_as_xlsx, _as_parquet])(rows, rng)
    return damaged_bytes(data, rng) if rng.random() < 0.15 else data


def _somewhere(tree, rng):
    """A container and one of its keys. A long column is no likelier than a short one."""
    key = rng.choice(list(tree) if isinstance(tree, dict) else range(len(tree)))
    goes_on = tree[key] and isinstance(tree[key], dict | list) and rng.random() < 0.9
    return _somewhere(tree[key], rng) if goes_on else (tree, key)


def damaged_tree(tree, rng, donor):
    """With a key or two changed, dropped, renamed, or taken from the donor."""
    tree = copy.deepcopy(tree)
    for _ in range(rng.choice([1, 1, 2])):
        parent, key = _somewhere(tree, rng)
        old = parent[key]
        match rng.randrange(12):
            case 0 if len(parent) > 1:
                del parent[key]
            case 1 if isinstance(parent, dict):
                parent[rng.choice(TEXTS)] = parent.pop(key)
            case 2:
                parent[key] = rng.choice([[old], [old, copy.deepcopy(old)], {"USD": old}, {"file": old}])
            case 3:
                name = rng.choice(list(donor))
                tree[name] = copy.deepcopy(donor[name])
            case 4:
                parent[key] = copy.deepcopy(_somewhere_in(rng.choice([tree, donor]), rng))
            case 5 | 6 | 7 | 8 | 9 if type(old) in (int, float):
                parent[key] = rng.choice([*EXTREMES, -old, old * 100, old // 2])
            case 5 | 6 | 7 | 8 | 9 if isinstance(old, str | dt.date):
                parent[key] = _cell(str(old), rng)
            case _:
                parent[key] = copy.deepcopy(rng.choice(VALUES))
    return tree


def _somewhere_in(tree, rng):
    parent, key = _somewhere(tree, rng)
    return parent[key]


def as_toml(tree, joint="\n"):
    return joint.join(f"{_toml(key)} = {_toml(value)}" for key, value in tree.items())


def _toml(value):
    if isinstance(value, dict):
        return f"{{ {as_toml(value, ', ')} }}"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False) if isinstance(value, str | bool) else str(value)
