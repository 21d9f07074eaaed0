"""One HTML file that needs nothing else, and its figures and tables as files in a folder."""

import base64
import gzip
import hashlib
import importlib.resources
import itertools
import tempfile
from collections.abc import Mapping, Sequence
from html import escape
from typing import Any

from matplotlib.figure import Figure

import stagejax
from stagejax.evaluation.spreadsheets import write_csv
from stagejax.report.drawing import Drawing
from stagejax.report.plotting import render
from stagejax.report.style import MUTED, printable
from stagejax.report.tables import Table
from stagejax.system.paths import Path, children, read_json, safe_name, write_atomic, write_json

_WRITTEN = ".written.json"


class Page:
    """Takes plain text everywhere, and escapes it: nothing from a file can become markup."""

    def __init__(self, path: Path, title: str, *, simulated: bool) -> None:
        self._path, self._title, self._simulated = path, printable(title), simulated
        self._folder = path.parent / path.stem
        self._body: list[str] = []
        self._contents: list[str] = []
        self._written: set[str] = set()
        self._nights = tempfile.TemporaryFile()  # noqa: SIM115 (`write` closes it)
        if simulated:
            self.note(
                "Simulated data. These results show that the software learns, and say nothing "
                "about accuracy on people."
            )

    def section(self, title: str) -> None:
        anchor = f"section-{len(self._contents) + 1}"
        self._contents.append(f'<a href="#{anchor}">{escape(title)}</a>')
        self._body.append(f'<h2 id="{anchor}">{escape(title)}</h2>')

    def text(self, text: str) -> None:
        self._body.append(f"<p>{escape(text)}</p>")

    def note(self, text: str) -> None:
        self._body.append(f'<p class="note">{escape(text)}</p>')

    def bullets(self, items: Sequence[str]) -> None:
        self._body.append(f"<ul>{''.join(f'<li>{escape(item)}</li>' for item in items)}</ul>")

    def headline(self, figures: Mapping[str, str]) -> None:
        items = (f"<div><dt>{escape(k)}</dt><dd>{escape(v)}</dd></div>" for k, v in figures.items())
        self._body.append(f'<dl class="headline">{"".join(items)}</dl>')

    def listing(self, title: str, text: str) -> None:
        self._body.append(
            f"<details><summary>{escape(title)}</summary><pre>{escape(text)}</pre></details>"
        )

    def figure(self, name: str, figure: Figure, caption: str) -> None:
        if self._simulated:  # the files travel without the page
            figure.supxlabel("Simulated data", x=0.995, ha="right", size=7.5, color=MUTED)
        png, stem = render(figure, "png"), f"figures/{safe_name(name)}"
        write_atomic(self._beside(f"{stem}.png"), png)
        write_atomic(self._beside(f"{stem}.svg"), render(figure, "svg"))
        width, height = (round(100 * inches) for inches in figure.get_size_inches())
        self._body.append(
            f'<figure><img alt="{escape(name.replace("_", " "))}" width="{width}" '
            f'height="{height}" src="data:image/png;base64,{base64.b64encode(png).decode()}">'
            f"<figcaption>{escape(caption)} <code>{stem}.svg</code></figcaption></figure>"
        )

    def table(self, name: str, table: Table, caption: str) -> None:
        self.csv(name, table.records)
        self._body.append(
            f'<figure><div class="table" id="{name}">{_table(table)}</div>'
            f"<figcaption>{escape(caption)} <code>tables/{name}.csv</code></figcaption></figure>"
        )

    def csv(self, name: str, records: Sequence[Mapping[str, Any]]) -> None:
        write_csv(self._beside(f"tables/{name}.csv"), records)

    def night(self, name: str, drawing: Drawing, *, one_of_many: bool) -> None:
        """The picture for the next row of the table called "nights"."""
        svg, stem = drawing.svg(), f"nights/{safe_name(name)}"
        write_atomic(self._beside(f"{stem}.svg"), svg)
        if one_of_many:
            svg = drawing.svg(shrink=4)
        else:  # the PNG takes most of a night's time and space
            write_atomic(self._beside(f"{stem}.png"), drawing.png())
        # Inert text until it is asked for, so that thousands of nights cost a browser little.
        packed = base64.b64encode(gzip.compress(svg.encode(), 6, mtime=0))
        self._nights.write(b'<script type="application/gzip">%b</script>\n' % packed)

    def night_viewer(self) -> None:
        self._body.append(
            '<img id="night" alt="The chosen night"><noscript><p class="note">Without JavaScript, '
            "find each night's picture in the folder nights/.</p></noscript>"
            '<div class="controls"><button id="previous">Previous night</button>'
            '<button id="next">Next night</button>'
            '<input id="filter" type="search" placeholder="Find a night" aria-label="Find a night">'
            "</div>"
        )

    def write(self) -> Path:
        assets = importlib.resources.files(__package__)
        style, script = ((assets / name).read_text("utf-8") for name in ("page.css", "page.js"))
        digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
        policy = (
            f"default-src 'none'; img-src data:; style-src 'unsafe-inline'; "
            f"script-src 'sha256-{digest}'"
        )
        lines = [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{escape(self._title)}</title><style>{style}</style></head><body>",
            f"<h1>{escape(self._title)}</h1><nav>{''.join(self._contents)}</nav><main>",
            *self._body,
            f"</main><footer>Made by stagejax {stagejax.__version__}. The figures and tables are "
            f"also in <code>{escape(self._folder.name)}/</code> beside this file.</footer>",
            '<div id="pictures" hidden>',
        ]
        opening = "\n".join(lines).encode(errors="replace")
        closing = f"</div><script>{script}</script></body></html>".encode()
        with self._nights as nights:
            nights.seek(0)
            write_atomic(self._path, itertools.chain([opening], nights, [closing]))
        self._remove_outdated()
        return self._path

    def _beside(self, name: str) -> Path:
        self._written.add(name)
        return self._folder / name

    def _remove_outdated(self) -> None:
        """Only what the last report wrote: beside `paper.html`, `paper/` may be the user's own."""
        listing = self._folder / _WRITTEN
        outdated = set(read_json(listing) if listing.exists() else ()) - self._written
        for part in ("figures", "nights", "tables"):
            for path in children(self._folder / part):
                if f"{part}/{path.name}" in outdated:
                    path.unlink()
        write_json(listing, sorted(self._written))


def _table(table: Table) -> str:
    def row(cells: list[str], tag: str, quoted: bool = False) -> str:
        texts = [escape(printable(cell)) for cell in cells]
        # A point's name may break between its settings.
        names = (text.replace(",", ",<wbr>") for text in texts[: table.name_columns])
        return "".join(
            ['<tr class="quoted">' if quoted else "<tr>"]
            + [f'<{tag} class="name">{name}</{tag}>' for name in names]
            + [f"<{tag}>{text}</{tag}>" for text in texts[table.name_columns :]]
        )

    body = "\n".join(row(cells, "td", i in table.quoted) for i, cells in enumerate(table.cells))
    return f"<table><thead>{row(table.header, 'th')}</thead><tbody>{body}</tbody></table>"
