"""The manual's examples run, and print what their comments say."""

import re
import shlex
from pathlib import Path

import pytest

import kronviz
from kronviz.cli import main
from kronviz.cli.arguments import parser

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.M | re.S)


def pages_with(language, text=""):
    found = [page for page in PAGES if any(text in block for block in blocks(page, language))]
    return pytest.mark.parametrize("page", found, ids=lambda page: page.name)


def agrees(printed, promised):
    """A number may be rounded in the comment; a remark may follow a comma."""
    if printed == promised:
        return True
    return all(
        word == said or ("." in said and round(float(word), len(said.split(".")[1])) == float(said))
        for word, said in zip(printed.split(), promised.split(", ")[0].split(), strict=True)
    )


@pages_with("python")
def test_python_examples(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    code = "\n".join(blocks(page, "python"))
    exec(compile(code, page.name, "exec"), {})
    promised = re.findall(r"^print\(.*\)  # (.*)$", code, re.M)
    for printed, said in zip(capsys.readouterr().out.splitlines(), promised, strict=True):
        assert agrees(printed, said), f"{printed!r} is not {said!r}"


@pages_with("sh", "kronviz ")
def test_command_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("feeder").mkdir()
    kronviz.save(kronviz.load("five-bus"), "feeder/Master.dss")
    for line in "".join(blocks(page, "sh")).splitlines():
        program, *arguments = shlex.split(line, comments=True) or [""]
        if program == "kronviz" and arguments[0] == "serve":
            assert parser().parse_args(arguments).run.__name__ == "serve"
        elif program == "kronviz":
            assert main(arguments) == 0, line


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_every_public_name_is_in_the_manual():
    manual = (ROOT / "docs/interface.md").read_text("utf-8")
    assert [n for n in (*kronviz.__all__, *kronviz.edit.__all__) if n not in manual] == []
