"""A report for readers: LaTeX, figures, and one HTML page that loads nothing else and runs no script."""

import base64
import json
from collections.abc import Collection, Iterable, Iterator
from html import escape
from pathlib import Path

from dc_experiments.comparison.results import Results
from dc_experiments.reporting import files
from dc_experiments.reporting.drawing import Chart, styled
from dc_experiments.reporting.latex import as_latex
from dc_experiments.reporting.table import Column, Table
from dc_gym.support import storage

MOST_FAILURES = 100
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


def publish(
    folder: Path, table: Table, printed: Table, charts: Iterable[Chart], appendix: Iterable[str] = ()
) -> None:
    """Write the page of `table`, the LaTeX of `printed` and the charts, in place of all earlier ones."""
    storage.write_text(folder / files.LATEX, as_latex(printed, files.label_of(folder)), overwrite=True)
    for name in files.CHART_FILES:
        (folder / name).unlink(missing_ok=True)
    heading = escape(table.title)
    parts = [
        '<!doctype html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
        f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{heading}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{heading}</h1>",
        *(f'<p class="warning">{escape(warning)}</p>' for warning in table.warnings),
        *(_table(block, "figures", len(table.names), table.breaks) for block in table.flat_blocks()),
        *("<ul>", *(f"<li>{escape(note)}</li>" for note in table.notes), "</ul>"),
    ]
    with styled():
        for chart in charts:
            name, svg = escape(chart.title), base64.b64encode(chart.saved(folder / files.FIGURES)).decode()
            parts.append(f'<h2>{name}</h2>\n<figure><img alt="{name}" src="data:image/svg+xml;base64,{svg}">')
            parts.append(f"<figcaption>{escape(chart.caption)}</figcaption></figure>")
    page = "\n".join([*parts, *appendix, "</body>\n</html>\n"])
    storage.write_text(folder / files.HTML, page, overwrite=True)


def appendix_of(results: Results) -> Iterator[str]:
    """A comparison's failures and settings, as HTML."""
    if failed := [row for name in results.rows for row in results.failures(name)]:
        listed = [(row.method, str(row.run), str(row.instance), row.error) for row in failed[:MOST_FAILURES]]
        headings = "method", "training seed", results.task.unit, "error"
        columns = [Column("", top, "", cells) for top, *cells in zip(headings, *listed, strict=True)]
        yield f"<h2>Failures</h2>\n<details><summary>{len(failed)} in all; results.csv has each one</summary>"
        yield f"{_table(columns, 'words')}\n</details>"
    machine = results.machine
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    hardware = escape(f"{machine['processor']}, {machine['cores']} cores")
    yield f"<h2>Settings</h2>\n<p>{hardware}. {escape(versions)}.</p>"
    yield "<details><summary>Source, seeds and methods</summary>"
    yield f"<pre>{escape(json.dumps(results.settings, indent=2, ensure_ascii=False))}</pre></details>"


def _table(columns: list[Column], kind: str, names: int = 1, breaks: Collection[int] = ()) -> str:
    """The first few columns are the rows' names."""
    head = ["<br>".join(map(escape, filter(None, [column.top, column.bottom]))) for column in columns]
    lines = [f'<div class="scroll"><table class="{kind}">\n<thead><tr>']
    lines += [f'<th scope="col" class="name">{heading}</th>' for heading in head[:names]]
    lines += [f'<th scope="col">{heading}</th>' for heading in head[names:]]
    lines.append("</tr></thead>\n<tbody>")
    for number, cells in enumerate(zip(*(column.cells for column in columns), strict=True)):
        lines.append('<tr class="apart">' if number in breaks else "<tr>")
        lines += [f'<th scope="row">{escape(cell)}</th>' for cell in cells[:names]]
        lines += [*(f"<td>{escape(cell)}</td>" for cell in cells[names:]), "</tr>"]
    return "\n".join([*lines, "</tbody></table></div>"])
