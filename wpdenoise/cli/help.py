"""Help that lists a command's options under headings."""

from typing import Any

import click


class GroupedCommand(click.Command):
    """`headings` names the options under each heading, by their last flag.

    `-h` shows only the `everyday` ones, in these few words.
    """

    def __init__(
        self, *arguments: Any, headings: dict[str, str], everyday: dict[str, str], **keywords: Any
    ) -> None:
        super().__init__(*arguments, **keywords)
        self.context_settings["help_option_names"] = ["--help"]
        self.headings, self.everyday = headings, everyday
        self.params.append(
            click.Option(
                ["-h"],
                callback=self._show_brief,
                help="Show the everyday flags.",
                is_flag=True,
                is_eager=True,
                expose_value=False,
            )
        )

    def _show_brief(self, ctx: click.Context, _: click.Parameter, is_asked: bool) -> None:
        if not is_asked or ctx.resilient_parsing:
            return
        formatter = ctx.make_formatter()
        self.format_usage(ctx, formatter)
        self.format_help_text(ctx, formatter)
        formatter.write_paragraph()
        with formatter.indentation():
            formatter.write_dl(list(self.everyday.items()))
        click.echo(formatter.getvalue(), nl=False)
        ctx.exit()

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        options = {each.opts[-1]: each for each in self.get_params(ctx)}
        for heading, flags in self.headings.items():
            records = (options[flag].get_help_record(ctx) for flag in flags.split())
            with formatter.section(heading):
                formatter.write_dl(list(filter(None, records)), col_max=20)
