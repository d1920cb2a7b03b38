"""Where the bundled cases, styles and lessons are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

# A wheel carries the assets inside the package; a checkout keeps them beside it.
ASSETS = _PACKAGE / "assets" if (_PACKAGE / "assets").is_dir() else _PACKAGE.parent / "assets"


def style_text(name: str) -> str:
    return (ASSETS / "styles" / name).read_text("utf-8")


def style_sheets() -> str:
    """Every sheet as one. page.css is first, so that the others can override it."""
    others = sorted(path.name for path in (ASSETS / "styles").glob("*.css"))
    others.remove("page.css")
    return "\n".join(map(style_text, ["page.css", *others]))
