"""The stored form of a result table: a CSV file, and a JSON file of settings beside it."""

import codecs
import csv
import io
import json
import math
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

from .._files import write_atomically

FORMAT = 1
METRICS = ("nmse", "ser", "ber")
_FIXED = ("estimator", "variant", "ci_low", "ci_high", "frames")
COLUMNS = (*_FIXED, "errors", "stopped", *METRICS)


class Row(NamedTuple):
    estimator: str
    variant: str
    x: float | str
    value: float
    ci_low: float
    ci_high: float
    frames: int
    errors: int | None
    stopped: str


def _sidecar(path: Path) -> Path:
    return path.with_name(path.name.removesuffix(".csv") + ".meta.json")


def write(
    path: Path, setting: str, metric: str, rows: Sequence[Row], runs: Sequence[dict[str, Any]]
) -> None:
    names = [{"x": setting, "value": metric}.get(name, name) for name in Row._fields]
    kept = [i for i, name in enumerate(names) if (name, metric) != ("errors", "nmse")]
    text = io.StringIO()
    lines: list[Sequence[Any]] = [names, *rows]
    csv.writer(text, lineterminator="\n").writerows([line[i] for i in kept] for line in lines)
    labels = any(isinstance(row.x, str) for row in rows)
    meta = json.dumps({"format": FORMAT, "labels": labels, "runs": list(runs)}, indent=1)
    write_atomically(path, text.getvalue().encode())
    write_atomically(_sidecar(path), f"{meta}\n".encode())


def _text(path: Path) -> str:
    raw = path.read_bytes()
    wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
    try:
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except UnicodeDecodeError as error:
        line = raw.count(b"\n", 0, error.start) + 1
        raise ValueError(f"{path}, line {line}: not UTF-8 text; save it as UTF-8") from None


def _meta(path: Path) -> dict[str, Any]:
    if not path.exists():
        return {}
    try:
        meta = json.loads(_text(path))
        newer = meta["format"] > FORMAT
    except (json.JSONDecodeError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged ({error!r}); move it away to load the rows") from None
    if newer:
        raise ValueError(f"{path} has format {meta['format']}: upgrade otfs_lib to read it")
    return meta


def _records(path: Path) -> tuple[list[str], dict[int, list[str]], str]:
    """The header, the non-empty lines below it by number, and the delimiter."""
    text = _text(path)
    for delimiter in ",;\t|":
        reader = csv.reader(io.StringIO(text, newline=""), delimiter=delimiter)
        try:
            for cells in reader:
                header = [cell.strip() for cell in cells]
                header = [name.lower() if name.lower() in COLUMNS else name for name in header]
                if set(_FIXED) <= set(header):
                    lines = [(reader.line_num, line) for line in reader if "".join(line).strip()]
                    return header, dict(lines), delimiter
        except csv.Error as error:
            raise ValueError(f"{path}, line {reader.line_num}: {error}") from None
    raise ValueError(f"{path} is not a result table: it needs the columns {', '.join(_FIXED)}")


def _number(text: str, decimal_comma: bool) -> float:
    """The number in a cell, or NaN."""
    text = text.replace("−", "-")
    try:
        number = float(text.replace(",", ".") if decimal_comma else text)
    except ValueError:
        return math.nan
    return int(text) if text.lstrip("+-").isdigit() else number


def _row(cells: dict[str, str], setting: str, metric: str, labels: bool, comma: bool) -> Row:
    def number(name: str, low: float = 0) -> float:
        value = _number(cells[name], comma)
        if not math.isfinite(value) or value < low:
            kind = "a number" + " from 0 up" * (low == 0)
            raise ValueError(f"{name} must be {kind}, got {cells[name]!r}")
        return value

    def count(name: str) -> int:
        digits = cells[name].removesuffix(".0")
        if not digits.isdecimal():  # 1.000 may be one or a thousand
            raise ValueError(f"{name} must be digits only, got {cells[name]!r}")
        return int(digits)

    return Row(
        cells["estimator"],
        cells["variant"],
        cells[setting] if labels else number(setting, -math.inf),
        *(float(number(metric)), float(number("ci_low")), float(number("ci_high"))),
        count("frames"),
        count("errors") if cells.get("errors") else None,
        cells.get("stopped", ""),
    )


def read(path: Path) -> tuple[str, str, tuple[Row, ...], tuple[dict[str, Any], ...]]:
    meta = _meta(_sidecar(path))
    header, lines, delimiter = _records(path)
    metrics = [name for name in header if name in METRICS]
    others = [name for name in header if name and name not in COLUMNS]
    if len(metrics) != 1 or len(others) != 1:
        raise ValueError(
            f"{path} must have one of the columns {', '.join(METRICS)}, and one column of x "
            f"values; got {metrics} and {others}"
        )
    (metric,), (setting,), comma = metrics, others, delimiter != ","
    records = {}
    for number, line in lines.items():
        if any(header[len(line) :]) or any(line[len(header) :]):
            raise ValueError(f"{path}, line {number}: {len(line)} cells, not {len(header)}")
        records[number] = dict(zip(header, map(str.strip, line), strict=False))
    worded = all(math.isnan(_number(cells[setting], comma)) for cells in records.values())
    rows = []
    for number, cells in records.items():
        try:
            rows.append(_row(cells, setting, metric, meta.get("labels", worded), comma))
        except ValueError as error:
            raise ValueError(f"{path}, line {number}: {error}") from None
    return setting, metric, tuple(rows), tuple(meta.get("runs", ()))
