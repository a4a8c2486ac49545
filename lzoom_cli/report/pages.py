"""What pages are made from: their own files, and text that stays text."""

from collections.abc import Iterable
from html import escape
from importlib.resources import files


def asset(name: str) -> str:
    return (files("lzoom_cli.report") / "page" / name).read_text(encoding="utf-8")


def style() -> str:
    return asset("palette.css") + asset("page.css")


def each_in(tag: str, texts: Iterable[str]) -> str:
    return "".join(f"<{tag}>{escape(text)}</{tag}>" for text in texts)


def table_rows(rows: Iterable[Iterable[str]]) -> str:
    return "".join(f"<tr>{each_in('td', row)}</tr>" for row in rows)
