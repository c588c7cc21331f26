"""The report as one HTML page that loads nothing else and runs no script."""

import base64
import json
from collections.abc import Sequence
from html import escape

from dc_experiments.comparison.results import Results
from dc_experiments.reporting import table
from dc_experiments.reporting.charts import charts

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
img { width: 100%; height: auto }
pre { background: #f5f7fa; padding: 0.8rem; overflow-x: auto }
"""


def as_html(results: Results) -> str:
    """The table, its notes, the charts, the failures and the settings."""
    heading = escape(table.title(results))
    warnings = list(results.warnings())
    *quality, service = table.column_groups(results)
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in warnings),
    ]
    for columns in ([column for group in quality for column in group], service):
        head = ["method", *(f"{escape(column.top)}<br>{escape(column.bottom)}" for column in columns)]
        body = zip(map(results.label, results.rows), *(column.cells for column in columns), strict=True)
        parts.append(_table(head, list(body)))
    parts += ["<ul>", *(f"<li>{escape(n)}</li>" for n in table.notes(results) if n not in warnings), "</ul>"]
    for chart in charts(results):
        source = f"data:image/svg+xml;base64,{base64.b64encode(chart.svg).decode()}"
        parts.append(f'<h2>{chart.title}</h2>\n<figure><img alt="{chart.title}" src="{source}">')
        parts.append(f"<figcaption>{escape(chart.caption)}</figcaption></figure>")
    parts += _failures(results)
    machine = results.machine
    hardware = f"{machine['processor']}, {machine['cores']} cores"
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    parts += [
        "<h2>Settings</h2>",
        f"<p>{escape(hardware)}. {escape(versions)}.</p>",
        "<details><summary>Scenario, seeds and methods</summary>",
        f"<pre>{escape(json.dumps(results.settings, indent=2, ensure_ascii=False))}</pre></details>",
        "</body>\n</html>\n",
    ]
    return "\n".join(parts)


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
