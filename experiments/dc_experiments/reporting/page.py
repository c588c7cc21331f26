"""The report as one HTML page that loads nothing else and runs no script."""

import base64
import json
from collections.abc import Collection, Iterable, Sequence
from html import escape

from dc_experiments.comparison.results import Results
from dc_experiments.reporting.drawing import Chart
from dc_experiments.reporting.table import Table

MOST_FAILURES_LISTED = 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 86rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.45rem; line-height: 1.3 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 0.5rem }
.scroll { overflow-x: auto; margin-bottom: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 100% }
th, td { padding: 0.3rem 0.7rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e4e4e4 }
thead th { border-bottom: 2px solid #222; vertical-align: bottom; line-height: 1.25 }
tbody th, .name, .words td, .words th { text-align: left }
tbody th, .words td { white-space: normal; overflow-wrap: anywhere; min-width: 8rem }
.apart > * { border-top: 2px solid #888 }
tbody tr:hover { background: #f5f7fa }
.warning { border-left: 4px solid #d55e00; background: #fdf2ea; padding: 0.4rem 0.8rem; margin: 0.4rem 0 }
ul, figcaption { color: #555; font-size: 0.92rem }
figure { margin: 0 }
img { width: 100%; max-width: 36rem; height: auto }
pre { background: #f5f7fa; padding: 0.8rem; overflow-x: auto }
"""


def as_html(table: Table, charts: Iterable[Chart], results: Results | None = None) -> str:
    """The table, its notes and the charts, and then a comparison's failures and settings."""
    heading = escape(table.title)
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in table.warnings),
    ]
    for block in table.flat_blocks():
        head = [f"{escape(column.top)}<br>{escape(column.bottom)}" for column in block]
        body = list(zip(*(column.cells for column in block), strict=True))
        parts.append(_table(head, body, "figures", len(table.names), table.breaks))
    parts += ["<ul>", *(f"<li>{escape(note)}</li>" for note in table.notes), "</ul>"]
    for chart in charts:
        source = f"data:image/svg+xml;base64,{base64.b64encode(chart.svg).decode()}"
        name = escape(chart.title)
        parts.append(f'<h2>{name}</h2>\n<figure><img alt="{name}" src="{source}">')
        parts.append(f"<figcaption>{escape(chart.caption)}</figcaption></figure>")
    if results is not None:
        parts += _failures(results) + _settings(results)
    return "\n".join([*parts, "</body>\n</html>\n"])


def _settings(results: Results) -> list[str]:
    machine = results.machine
    hardware = f"{machine['processor']}, {machine['cores']} cores"
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    return [
        "<h2>Settings</h2>",
        f"<p>{escape(hardware)}. {escape(versions)}.</p>",
        "<details><summary>Source, seeds and methods</summary>",
        f"<pre>{escape(json.dumps(results.settings, indent=2, ensure_ascii=False))}</pre></details>",
    ]


def _failures(results: Results) -> list[str]:
    failed = [row for rows in results.rows.values() for row in rows if row.error is not None]
    if not failed:
        return []
    listed = [(row.method, str(row.run), str(row.instance), str(row.error)) for row in failed]
    return [
        f"<h2>Failures</h2>\n<details><summary>{len(failed)} in all; results.csv has each one</summary>",
        _table(
            ["method", "training seed", results.task.unit, "error"], listed[:MOST_FAILURES_LISTED], "words"
        ),
        "</details>",
    ]


def _table(
    head: list[str], body: Sequence[tuple[str, ...]], kind: str, names: int = 1, breaks: Collection[int] = ()
) -> str:
    """`head` is HTML, and `body` plain text. The first few cells of a row are its names."""
    lines = [f'<div class="scroll"><table class="{kind}">\n<thead><tr>']
    lines += [f'<th scope="col" class="name">{heading}</th>' for heading in head[:names]]
    lines += [f'<th scope="col">{heading}</th>' for heading in head[names:]]
    lines.append("</tr></thead>\n<tbody>")
    for number, cells in enumerate(body):
        lines.append('<tr class="apart">' if number in breaks else "<tr>")
        lines += [f'<th scope="row">{escape(cell)}</th>' for cell in cells[:names]]
        lines += [*(f"<td>{escape(cell)}</td>" for cell in cells[names:]), "</tr>"]
    return "\n".join([*lines, "</tbody></table></div>"])
