"""Where the bundled cases, styles and lessons are."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent

# A wheel carries the assets inside the package; a checkout keeps them beside it.
ASSETS = _PACKAGE / "assets" if (_PACKAGE / "assets").is_dir() else _PACKAGE.parent / "assets"


def style_text(name: str) -> str:
    return (ASSETS / "styles" / name).read_text("utf-8")


def style_sheets() -> str:
    """Every sheet as one. Later ones override earlier ones."""
    first, last = "page.css", "phone.css"
    others = {path.name for path in (ASSETS / "styles").glob("*.css")} - {first, last}
    return "\n".join(map(style_text, [first, *sorted(others), last]))
