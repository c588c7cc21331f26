"""The report as one HTML page that loads nothing else and runs no script."""

import base64
import json
from collections.abc import Iterable, Sequence
from html import escape

from dc_experiments.comparison.results import Results
from dc_experiments.reporting import table
from dc_experiments.reporting.charts import Chart

MOST_FAILURES_LISTED = 100
_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; background: #fff; max-width: 64rem;
       margin: 2rem auto; padding: 0 1rem; overflow-wrap: break-word }
h1 { font-size: 1.45rem; line-height: 1.3 }
h2 { font-size: 1.15rem; margin: 2.2rem 0 0.5rem }
.scroll { overflow-x: auto; margin-bottom: 1rem }
table { border-collapse: collapse; font-variant-numeric: tabular-nums; min-width: 100% }
th, td { padding: 0.3rem 0.7rem; text-align: right; white-space: nowrap; border-bottom: 1px solid #e4e4e4 }
thead th { border-bottom: 2px solid #222; vertical-align: bottom; line-height: 1.25 }
th:first-child, .words td, .words th { text-align: left }
tbody th, .words td { white-space: normal; overflow-wrap: anywhere; min-width: 6rem }
tbody tr:hover { background: #f5f7fa }
.warning { border-left: 4px solid #d55e00; background: #fdf2ea; padding: 0.4rem 0.8rem; margin: 0.4rem 0 }
ul, figcaption { color: #555; font-size: 0.92rem }
figure { margin: 0 }
img { width: 100%; max-width: 36rem; height: auto }
pre { background: #f5f7fa; padding: 0.8rem; overflow-x: auto }
"""


def as_html(results: Results, charts: Iterable[Chart]) -> str:
    """The table, its notes, the charts, the failures and the settings."""
    machine, warnings = results.machine, list(results.warnings())
    hardware = f"{machine['processor']}, {machine['cores']} cores"
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    settings = [
        "<h2>Settings</h2>",
        f"<p>{escape(hardware)}. {escape(versions)}.</p>",
        "<details><summary>Scenario, seeds and methods</summary>",
        f"<pre>{escape(json.dumps(results.settings, indent=2, ensure_ascii=False))}</pre></details>",
    ]
    labels = [results.label(name) for name in results.rows]
    notes = [note for note in table.notes(results) if note not in warnings]
    rest = _failures(results) + settings
    return page_of(table.title(results), warnings, labels, table.blocks(results), notes, charts, rest)


def page_of(
    title: str,
    warnings: list[str],
    labels: list[str],
    blocks: list[list[table.Column]],
    notes: list[str],
    charts: Iterable[Chart],
    rest: Iterable[str] = (),
) -> str:
    """`rest` is HTML, and all else plain text."""
    heading = escape(title)
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
    ]
    for columns in blocks:
        head = ["method", *(f"{escape(column.top)}<br>{escape(column.bottom)}" for column in columns)]
        parts.append(_table(head, list(zip(labels, *(column.cells for column in columns), strict=True))))
    parts += ["<ul>", *(f"<li>{escape(note)}</li>" for note in notes), "</ul>"]
    for chart in charts:
        source = f"data:image/svg+xml;base64,{base64.b64encode(chart.svg).decode()}"
        name = escape(chart.title)
        parts.append(f'<h2>{name}</h2>\n<figure><img alt="{name}" src="{source}">')
        parts.append(f"<figcaption>{escape(chart.caption)}</figcaption></figure>")
    return "\n".join([*parts, *rest, "</body>\n</html>\n"])


def _failures(results: Results) -> list[str]:
    failed = [row for rows in results.rows.values() for row in rows if row.error is not None]
    if not failed:
        return []
    listed = [(row.method, str(row.run), str(row.instance), str(row.error)) for row in failed]
    return [
        f"<h2>Failures</h2>\n<details><summary>{len(failed)} in all; results.csv has each one</summary>",
        _table(["method", "training seed", "instance", "error"], listed[:MOST_FAILURES_LISTED], "words"),
        "</details>",
    ]


def _table(head: list[str], body: Sequence[tuple[str, ...]], kind: str = "figures") -> str:
    """`head` is HTML, and `body` plain text."""
    lines = [f'<div class="scroll"><table class="{kind}">\n<thead><tr>']
    lines += [f'<th scope="col">{heading}</th>' for heading in head]
    lines.append("</tr></thead>\n<tbody>")
    for name, *cells in body:
        data = "".join(f"<td>{escape(cell)}</td>" for cell in cells)
        lines.append(f'<tr><th scope="row">{escape(name)}</th>{data}</tr>')
    return "\n".join([*lines, "</tbody></table></div>"])
