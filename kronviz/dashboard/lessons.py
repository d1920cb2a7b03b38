"""The lessons of assets/lessons. $…$ is TeX, drawn as MathML; [[name]] is a live number."""

import re
import tomllib
from collections.abc import Mapping
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from kronviz.dashboard.compute.scenario import bundled
from kronviz.dashboard.state import State
from kronviz.resources import ASSETS
from kronviz.solvers.reduction.ordering import auto_order, eliminable


class Step(NamedTuple):
    title: str
    text: str
    views: list[str]
    controls: dict[str, Any]

    def html(self, numbers: Mapping[str, str]) -> str:
        def live(match: re.Match[str]) -> str:
            return f'<b class="live">{numbers[match[1]]}</b>'

        return re.sub(r"\[\[(\w+)]]", live, _typeset(self.text))


class Lesson(NamedTuple):
    title: str
    about: str
    case: str
    steps: list[Step]


@cache
def lessons() -> tuple[Lesson, ...]:
    def read(path: Path) -> Lesson:
        file = tomllib.loads(path.read_text("utf-8"))
        return Lesson(steps=[Step(**step) for step in file.pop("steps")], **file)

    return tuple(map(read, sorted((ASSETS / "lessons").glob("*.toml"))))


def current_step(state: State) -> Step | None:
    steps = lessons()[state.lesson - 1].steps if 1 <= state.lesson <= len(lessons()) else []
    return steps[state.lesson_step] if state.lesson_step < len(steps) else None


def go_to(state: State, lesson: int, step: int) -> None:
    if not lesson:
        state.param.update(lesson=0, lesson_step=0)
        return
    chosen = lessons()[lesson - 1]
    case, controls = bundled(chosen.case), dict(chosen.steps[step].controls)
    if (count := controls.get("eliminated")) in ("auto", "all"):
        controls["eliminated"] = len((auto_order if count == "auto" else eliminable)(case.grid))
    state.open(case, lesson=lesson, lesson_step=step, selected="", **controls)


@cache
def _typeset(text: str) -> str:
    from latex2mathml.converter import convert

    text = re.sub(r"\$\$(.+?)\$\$", lambda m: convert(m[1], display="block"), text, flags=re.S)
    text = re.sub(r"\$(.+?)\$", lambda m: convert(m[1]), text, flags=re.S)
    return "".join(f"<p>{paragraph}</p>" for paragraph in text.strip().split("\n\n"))
