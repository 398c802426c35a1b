"""HTML and SVG in which text cannot become markup: only `tag` makes `Markup`."""

from collections.abc import Iterable
from html import escape


class Markup(str):
    """Text that is already safe to put in a page."""


Content = str | None | Iterable["Content"]


def tag(name: str, classes: str = "", /, *content: Content, **attributes: str | float) -> Markup:
    """An element. In the names of attributes, `_` stands for `-`."""
    pairs = "".join(
        f' {key.replace("_", "-")}="{escape(v) if isinstance(v, str) else round(v, 1)}"'
        for key, v in (({"class": classes} if classes else {}) | attributes).items()
    )
    return Markup(f"<{name}{pairs}>{_join(content)}</{name}>")


def _join(content: Content) -> str:
    if isinstance(content, Markup):
        return content
    if isinstance(content, str):
        return escape("".join(c if c.isprintable() else repr(c)[1:-1] for c in content))
    return "".join(map(_join, content or ()))


def table(heading: str, names: Iterable[str], columns: dict[str, list[str]]) -> Markup:
    """A table with one row per name. Zeros are faint, so that the rest stands out."""
    head = tag("tr", "", (tag("th", "", text, scope="col") for text in (heading, *columns)))
    rows = (
        tag(
            "tr",
            "",
            tag("th", "", name, scope="row"),
            (tag("td", "faint" if cell in ("0", "-") else "", cell) for cell in cells),
        )
        for name, *cells in zip(names, *columns.values(), strict=True)
    )
    return tag("div", "scroll", tag("table", "", tag("thead", "", head), tag("tbody", "", rows)))
