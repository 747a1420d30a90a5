"""What holds for every command."""

from copy import copy
from typing import Any

from typer.core import TyperCommand, TyperOption

from neuroverdict.base.errors import InputError
from neuroverdict.base.inputs import protecting_inputs


class Command(TyperCommand):
    """Takes no option with two values, and replaces none of its inputs."""

    def parse_args(self, ctx: Any, args: list[str]) -> list[str]:
        single = [
            param
            for param in self.params
            if isinstance(param, TyperOption) and not (param.multiple or param.is_flag)
        ]
        collecting = copy(self)
        collecting.params = [_repeatable(p) if p in single else p for p in self.params]
        given = collecting.make_parser(ctx).parse_args(list(args))[0]
        for option in single:
            first, *others = dict.fromkeys(given.get(str(option.name)) or [None])
            if others:
                raise InputError(
                    f"{option.opts[0]} is given as '{first}' and as '{others[0]}', but takes one "
                    "value. Give it once."
                )
        return super().parse_args(ctx, args)

    def invoke(self, ctx: Any) -> Any:
        with protecting_inputs():
            return super().invoke(ctx)


def _repeatable(option: Any) -> Any:
    option = copy(option)
    option.multiple = True
    return option
