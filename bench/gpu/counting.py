"""Count the bytes, operations, launches and waits of a program that XLA has optimized for a GPU."""

import math
import re
from collections import Counter
from typing import NamedTuple

_BYTES = {"pred": 1} | {f"{kind}{8 * n}": n for kind in ("s", "u", "f") for n in (1, 2, 4, 8)}
# These launch no kernel.
_BOOKKEEPING = {"parameter", "constant", "tuple", "get-tuple-element", "bitcast", "after-all"}
# Within a kernel, these only change an index.
_INDEXING = {"broadcast", "reshape", "transpose", "slice", "concatenate", "pad", "bitcast-convert"}
_PART_READERS = {"slice", "dynamic-slice", "gather"}
_PART_WRITERS = {"dynamic-update-slice": 1, "scatter": 2}  # the place of the update's operand
# Instructions for one element, where it is not one. A scatter is an atomic update.
_COSTS = {"divide": 10, "remainder": 20, "sqrt": 10, "rsqrt": 10, "log": 30, "exponential": 30}
_COSTS |= {"gather": 8, "scatter": 64, "clamp": 2}
_LINE = re.compile(r"\s+(ROOT )?%(\S+) = (\(.*?\)|\S+) ([\w-]+)\((.*?)\)(,.*)?$")


class Array(NamedTuple):
    width: int
    dimensions: tuple[int, ...]

    @property
    def size(self):
        return math.prod(self.dimensions)


class Instruction(NamedTuple):
    name: str
    is_root: bool
    results: list[Array]
    kind: str
    operands: list["Instruction"]
    inside: str  # its parentheses
    attributes: str

    @property
    def bytes(self):
        return sum(each.width * each.size for each in self.results)


def _arrays(shape):
    return [
        Array(_BYTES[kind], tuple(int(each) for each in dimensions.split(",") if each))
        for kind, dimensions in re.findall(r"(\w+)\[([\d,]*)\]", shape)
    ]


class Program:
    def __init__(self, text):
        self._computations = {}
        for line in text.splitlines():
            if header := re.match(r"(ENTRY )?%(\S+) .*\{$", line):
                here = self._computations[header[2]] = {}
                if header[1]:
                    self._entry = here
            elif found := _LINE.match(line):
                root, name, shape, kind, inside, attributes = found.groups("")
                operands = [here[each] for each in re.findall(r"%([\w.-]+)", inside)]
                here[name] = Instruction(
                    name, bool(root), _arrays(shape), kind, operands, inside, attributes
                )

    def _called(self, instruction, role):
        return self._computations[re.search(rf"{role}=%([\w.-]+)", instruction.attributes)[1]]

    def kernels(self, turns, computation=None, times=1):
        """Yield each kernel, or loop whose length depends on the data, with the times that it runs.

        `turns` has the turns in all of each such loop, by its label.
        """
        for each in (computation or self._entry).values():
            if each.kind == "call":
                yield from self.kernels(turns, self._called(each, "to_apply"), times)
            elif each.kind == "conditional":
                raise ValueError("the count does not know which branch of a conditional runs")
            elif each.kind != "while":
                if each.kind not in _BOOKKEEPING:
                    yield each, times
            elif known := re.search(r'known_trip_count":\{"n":"(\d+)"', each.attributes):
                yield from self.kernels(turns, self._called(each, "body"), times * int(known[1]))
            else:
                tests = turns[_label(each)] + times
                yield each, tests
                yield from self.kernels(turns, self._called(each, "condition"), tests)
                yield from self.kernels(turns, self._called(each, "body"), tests - times)

    def turns_in_order(self, turns):
        """In the order of the text, outer loops before inner ones."""
        return [turns[_label(each)] for each, _ in self.kernels(turns) if each.kind == "while"]

    def count(self, turns):
        total = Counter(waits=1)  # for the results
        for each, times in self.kernels(turns):
            if each.kind == "while":
                total["waits"] += times
            else:
                total["launches"] += times
                total["bytes"] += times * self.bytes(each)
                total["operations"] += times * self.operations(each)
        return total

    def bytes(self, kernel):
        """Each operand and result once. Of an operand that is only sliced or updated, that part."""
        total = kernel.bytes + sum(each.bytes for each in kernel.operands)
        if kernel.kind != "fusion":
            return total
        fused = self._called(kernel, "calls").values()
        for operand in (each for each in fused if each.kind == "parameter"):
            uses = list(_uses(fused, operand))
            kinds = {user.kind if is_first else None for user, is_first in uses}
            if kinds and kinds <= _PART_READERS:
                total -= max(operand.bytes - sum(user.bytes for user, _ in uses), 0)
            elif kinds and kinds <= set(_PART_WRITERS):
                writer = uses[0][0]
                update = writer.operands[_PART_WRITERS[writer.kind]]
                total -= 2 * max(operand.bytes - update.bytes, 0)
        return total

    def operations(self, kernel):
        """Instructions on 32 bits. One on 64 counts twice, and a multiply-add once."""
        if kernel.kind == "fusion":
            return self._operations_of(self._called(kernel, "calls"))
        if (
            kernel.kind == "custom-call"
        ):  # a matrix product, whose result has m * n of m * k and k * n
            left, right = (each.results[0] for each in kernel.operands[:2])
            return 2 * math.isqrt(left.size * right.size * kernel.results[0].size)
        return self._operations_of({kernel.name: kernel})

    def _operations_of(self, computation):
        total = 0
        for each in computation.values():
            if each.kind in _BOOKKEEPING | _INDEXING:
                continue
            arrays = [*each.results, *(operand.results[0] for operand in each.operands)]
            if each.kind == "reduce":
                merge = self._operations_of(self._called(each, "to_apply"))
                read, left = each.operands[0].results[0].size, each.results[0].size
                # A warp shares a long reduction, and ends it with five rounds of shuffles.
                total += merge * (read + (2 * 5 * 32 * left if read >= 32 * left else 0))
            elif each.kind == "reduce-window":
                window = re.search(r"size=([\dx]+)", each.attributes)[1].split("x")
                total += 2 * arrays[0].size * math.prod(map(int, window))
            elif not _is_fused_product(computation.values(), each):
                written = (
                    each.operands[_PART_WRITERS[each.kind]] if each.kind in _PART_WRITERS else each
                )
                is_wide = any(array.width == 8 for array in arrays)
                total += _COSTS.get(each.kind, 1) * (1 + is_wide) * written.results[0].size
        return total


def _label(loop):
    return re.findall(r"loop\d+", re.search(r'op_name="(.*?)"', loop.attributes)[1])[-1]


def _users(instructions, instruction):
    return [each for each in instructions if any(one is instruction for one in each.operands)]


def _uses(instructions, value):
    """Yield each user, past changes of shape or type, and whether the value is its first operand."""
    for user in _users(instructions, value):
        if user.kind in ("bitcast", "convert") and not user.is_root:
            yield from _uses(instructions, user)
        else:
            yield user, user.operands[0] is value


def _is_fused_product(instructions, instruction):
    """Whether a product is the one that its only user, a sum, takes in the same instruction."""
    if instruction.kind != "multiply":
        return False
    users = _users(instructions, instruction)
    if len(users) != 1 or users[0].kind not in ("add", "subtract", "reduce"):
        return False
    products = [each for each in users[0].operands if each.kind == "multiply"]
    return users[0].kind == "reduce" or products[-1] is instruction
