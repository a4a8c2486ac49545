"""The layout of `--help`: plain text, with the flags that most runs need before the rest."""

from collections import defaultdict
from typing import Any

from typer.core import TyperCommand, TyperGroup

_BOX = "roi_mm", "roi", "output"
_SCANNER = "geometry", "arc", "pitch", "source_origin", "source_detector"
_COMMON = {
    "simulate": ("output", "preset", "modality", "dose", "dose_fraction"),
    "import": ("output", *_SCANNER, "flat", "dark", "figure"),
    "reconstruct": ("output", "size", "solver", "strength", "figure"),
    "view": ("output", "port", "no_browser", "sample"),
    "zoom": (*_BOX, "pixel_size", "factor", "strength", "figure"),
    "assess": (*_BOX, "pixel_size", "factor", "lesion", "dose_fraction", "measure", "mask"),
    "sweep": (*_BOX, "pixel_size", "factor", "steps"),
    "batch": ("output", "assess", "shard", "pixel_size", "factor"),
    "resolution": ("roi", "output", "factor", "precision", "coverage", "stride", "figure"),
}
_FIRST = "Most runs need only these"


class Overview(TyperGroup):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        summaries = ((each.help or "").split("\n\n")[0] for each in self.commands.values())
        options = [row for each in self.get_params(ctx) if (row := each.get_help_record(ctx))]
        sections = {
            "Commands": list(zip(self.commands, summaries, strict=True)),
            "Options": options,
        }
        self.format_usage(ctx, formatter)
        _write(formatter, self.help, sections, "Example: lzoom zoom --help")


class Command(TyperCommand):
    def format_help(self, ctx: Any, formatter: Any) -> None:
        parameters: dict[Any, Any] = {each.name: each for each in self.params}
        arguments = [each for each in parameters.values() if each.param_type_name == "argument"]
        common = _COMMON.get(str(self.name), ())
        sections: dict[str, list[tuple[str, str]]] = defaultdict(list)
        sections["Arguments"] = [(each.metavar.strip("[]"), each.help) for each in arguments]
        for name in common:
            sections[_FIRST].append(_row(parameters[name]))
        for name, each in parameters.items():
            if name not in common and each not in arguments:
                sections[each.rich_help_panel].append(_row(each))
        names = zip(arguments, sections["Arguments"], strict=True)
        usage = " ".join(name if each.required else f"[{name}]" for each, (name, _) in names)
        formatter.write_usage(ctx.command_path, f"{usage} [OPTIONS]")
        _write(formatter, self.help, sections, self.epilog)


def _row(flag: Any) -> tuple[str, str]:
    names = ", ".join(sorted(flag.opts, key=len))
    default = f" Default: {flag.show_default}." if flag.show_default else ""
    return f"{names} {flag.metavar or ''}".strip(), flag.help + default


def _write(
    formatter: Any, text: str | None, sections: dict[str, list[Any]], example: str | None
) -> None:
    formatter.write_paragraph()
    formatter.write_text(text)
    for heading, rows in sections.items():
        with formatter.section(heading):
            formatter.write_dl(rows, col_max=24)
    # On one line, so that it can be copied.
    formatter.write(f"\n{example}\n")
