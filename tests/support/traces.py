"""A file's content as a trace. The format is told from the bytes, so the name never changes."""

import io
from pathlib import Path

import openpyxl

from tests.support.scenarios import scenario, user
from underlay_core.model.traffic import arrival_times
from underlay_core.scenario import attachments


def saved(save, *arguments, **keys):
    save(file := io.BytesIO(), *arguments, **keys)
    return file.getvalue()


def workbook(**sheets):
    book = openpyxl.Workbook()
    for title, rows in sheets.items():
        sheet = book.create_sheet(title)
        for row in rows:
            sheet.append(row)
    return saved(book.save)


def write(content):
    attachments._read_before.clear()  # a file is known by its size and time
    Path("trace.csv").write_bytes(content.encode() if isinstance(content, str) else content)


def gains(content, radio=None, **keys):
    write(content)
    direct = {"model": "trace", "file": "trace.csv", "unit": "linear", **keys}
    return scenario(user(direct=direct), radio=radio or {}).users[0].direct


def traffic(content, radio=None, **keys):
    write(content)
    settings = user(traffic={"model": "trace", "file": "trace.csv", **keys})
    return scenario(settings, radio=radio or {}).users[0].traffic


def activity(content, **keys):
    write(content)
    primary = {"model": "trace", "file": "trace.csv", **keys}
    return scenario(channel=[{"primary": primary}]).channels[0].primary


def times(model, blocks=1):
    return [t for block in range(blocks) for t in arrival_times(model, 1, 1, block).tolist()]
