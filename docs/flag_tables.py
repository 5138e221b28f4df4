"""Write the tables of flags in settings.md from the declared settings. `make settings` runs it."""

import inspect
from pathlib import Path

from kerr_ringdown_plugins import analysis
from kerr_ringdown_plugins.analysis.declaration import Verb, default_text
from kerr_ringdown_plugins.cli.verbs import flags_of
from kerr_ringdown_plugins.fitting.parsing import Setting, settings_of
from kerr_ringdown_plugins.statistics.combination import Combining

PAGE = Path(__file__).with_name("settings.md")
MARK = "<!-- `make settings` writes the rest of this page. -->\n"


def flag(name: str, setting: Setting) -> str:
    return flags_of(name, setting)[0]


def table(header: list[str], rows: list[list[str]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join(
        "| " + " | ".join(c.replace("|", r"\|") for c in line) + " |" for line in lines
    )


def part_section(part: type) -> str:
    rows = []
    for name, setting in settings_of(part).items():
        form = " ".join(setting.form) if isinstance(setting.form, tuple) else setting.form
        usage = f"{flag(name, setting)} {form}".strip()
        rows.append([f"`{usage}`", setting.meaning, default_text(setting)])
    flags = table(["flag", "meaning", "default"], rows)
    return f"## {part.__name__}\n\n{inspect.getdoc(part)}\n\n{flags}"


def command_row(command: str, verb: Verb) -> list[str]:
    declared = settings_of(*verb.groups)
    return [
        f"`{command}`",
        ", ".join(f"[{part.__name__}](#{part.__name__.lower()})" for part in verb.groups),
        ", ".join(f"`{flag(name, declared[name])}`" for name in verb.without),
        ", ".join(
            f"`{flag(n, declared[n])} {value}`" for n, value in (verb.defaults or {}).items()
        ),
    ]


def page() -> str:
    """The page as it should be: its hand-written head, then the tables."""
    functions = {name: getattr(analysis, name) for name in sorted(analysis.__all__)}
    verbs = {name: f.declaration for name, f in functions.items() if hasattr(f, "declaration")}
    parts = dict.fromkeys(part for verb in verbs.values() for part in verb.groups)
    parts[Combining] = None
    rows = [command_row(*each) for each in verbs.items()]
    commands = table(["command", "takes", "but not", "its own defaults"], rows)
    sections = ["## Commands", commands, *map(part_section, parts)]
    head = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return head + MARK + "\n" + "\n\n".join(sections) + "\n"


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
