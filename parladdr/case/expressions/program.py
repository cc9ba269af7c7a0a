"""Evaluating many nodes at many points."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from parladdr.arrays import Floats, chunks
from parladdr.case.expressions.graph import Node, Operation, ancestry

_CACHED_VALUES = 2**19


class Program:
    """Nodes as a list of ufunc calls, run on a chunk of points at a time in buffers that are used over and over."""

    def __init__(self, outputs: Sequence[Node]) -> None:
        nodes = ancestry(outputs)
        slot = {node: place for place, node in enumerate(nodes)}
        self._outputs = [slot[node] for node in outputs]
        self._constants = [node.label if isinstance(node.label, float) else None for node in nodes]
        self._inputs = [(slot[node], node.label) for node in nodes if node.variables and not node.arguments]
        self._uniform_calls: list[tuple[Callable[..., Any], list[int], int]] = []
        self._calls: list[tuple[Callable[..., Any], list[int], int]] = []
        self._buffer_of: dict[int, int] = {}
        self._buffer_count = 0

        last_user = {argument: node for node in nodes for argument in node.arguments} | dict.fromkeys(outputs)
        free: list[int] = []
        for node in nodes:
            if not isinstance(node.label, Operation):
                continue
            call = (node.label.evaluate, [slot[argument] for argument in node.arguments], slot[node])
            if node.is_uniform:
                self._uniform_calls.append(call)
                continue
            self._calls.append(call)
            spent = [slot[argument] for argument in dict.fromkeys(node.arguments) if last_user[argument] is node]
            free += [self._buffer_of[place] for place in spent if place in self._buffer_of]
            if not free:
                free.append(self._buffer_count)
                self._buffer_count += 1
            self._buffer_of[slot[node]] = free.pop()

    def __call__(self, count: int, t: float, values_of: Callable[[Any], Floats]) -> Floats:
        """(count, outputs) values. `values_of(label)` gives a coordinate or a sample at every point."""
        result = np.empty((count, len(self._outputs)))
        size = min(max(_CACHED_VALUES // (self._buffer_count + 1), 512), 8192)
        storage = np.empty((self._buffer_count, min(size, count)))
        values: list[Any] = list(self._constants)
        inputs = [(place, values_of(label)) for place, label in self._inputs if label != "t"]
        with np.errstate(all="ignore"):
            for place in (place for place, label in self._inputs if label == "t"):
                values[place] = float(t)
            for evaluate, arguments, place in self._uniform_calls:
                values[place] = evaluate(*[values[argument] for argument in arguments])
            for chunk in chunks(count, size):
                buffers = list(storage[:, : chunk.stop - chunk.start])
                for place, whole in inputs:
                    values[place] = np.ascontiguousarray(whole[chunk])
                for evaluate, arguments, place in self._calls:
                    out = buffers[self._buffer_of[place]]
                    values[place] = evaluate(*[values[argument] for argument in arguments], out=out)
                for column, place in enumerate(self._outputs):
                    result[chunk, column] = values[place]
        return result
