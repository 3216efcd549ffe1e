"""Help that lists a command's options under headings."""

from typing import Any

import click


class GroupedCommand(click.Command):
    """`headings` names the options under each heading, by their last flag."""

    def __init__(self, *arguments: Any, headings: dict[str, str], **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        self.headings = headings

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {each.opts[-1]: each for each in self.get_params(ctx)}
        for heading, flags in self.headings.items():
            records = (options[flag].get_help_record(ctx) for flag in flags.split())
            with formatter.section(heading):
                formatter.write_dl(list(filter(None, records)), col_max=20)
