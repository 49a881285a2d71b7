"""Notebook views. All text passes through `escape` here, and nowhere else is markup written."""

from collections.abc import Iterable, Sequence
from html import escape


def table(title: str, header: Sequence[str], rows: Iterable[Sequence[str]]) -> str:
    def line(tag: str, items: Sequence[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{escape(item)}</{tag}>" for item in items) + "</tr>"

    body = "".join(line("td", row) for row in rows)
    head = f"<thead>{line('th', header)}</thead>"
    return f"<p><b>{escape(title)}</b></p><table>{head}<tbody>{body}</tbody></table>"


def paragraphs(texts: Iterable[str]) -> str:
    return "".join(f"<p>{escape(text)}</p>" for text in texts)


def bar(title: str, fraction: float, text: str) -> str:
    meter = f'<progress value="{fraction:.4f}" max="1"></progress>'
    return f"<p><b>{escape(title)}</b><br>{meter} {escape(text)}</p>"
