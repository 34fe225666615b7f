"""Take the options out of a refusal, so that a test can follow its advice to the letter."""

import ast
import re
import shlex

import pytest

from jcaroc import InputError

_ADVICE = re.compile(
    r"""(?P<name>\w+)=(?P<value>\{.*?\}|\[.*?\]|"[^"]*"|'[^']*'|[\w.+-]+) """
    r"""\((?P<flags>--(?:"[^"]*"|'[^']*'|[^()"'])*)\)"""
)


def advice(call, *arguments, **options):
    """The options that a call's refusal spells out, each as keywords."""
    with pytest.raises(InputError) as refusal:
        call(*arguments, **options)
    found = _ADVICE.finditer(str(refusal.value))
    return [
        {each["name"]: ast.literal_eval(each["value"])} for each in found if each["value"] != "..."
    ]


def flags(message):
    """The same options, as a command's words."""
    return [
        shlex.split(each["flags"]) for each in _ADVICE.finditer(message) if each["value"] != "..."
    ]
