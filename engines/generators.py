"""Gives each live agent random numbers of its own.

Agents could come to share a generator's state in three ways: it is pickled with their program, it
is inherited through `fork`, or it is a library's global one and they run in the same process.
"""

import random
import sys
from collections import Counter
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np

_MOST_CHILDREN = 2**31


class _Global(NamedTuple):
    """A library's global generator, and what can be done with it."""

    generator: object
    save: Callable[[], Any]
    restore: Callable[[Any], object]
    renew: Callable[[], object]


def _globals() -> dict[str, _Global]:
    """Those of the libraries that are loaded, by the module's name."""
    python, numpy = vars(random)["_inst"], vars(np.random.mtrand)["_rand"]
    found = {
        "random": _Global(python, random.getstate, random.setstate, random.seed),
        "numpy.random": _Global(numpy, np.random.get_state, np.random.set_state, np.random.seed),
    }
    if torch := getattr(sys.modules.get("torch"), "default_generator", None):
        found["torch"] = _Global(torch, torch.get_state, torch.set_state, torch.seed)
    return found


def _global_generator(module: str) -> object:
    __import__(module)
    return _globals()[module].generator


class OwnGlobals:
    """One agent's states of the global generators. They start unseeded, as in a new process."""

    _current: "OwnGlobals | None" = None

    def __init__(self) -> None:
        self._saved: dict[str, Any] = {}

    def take_over(self) -> None:
        """From now on, the global generators are this agent's."""
        previous = OwnGlobals._current
        if previous is self:
            return
        OwnGlobals._current = self
        for module, each in _globals().items():
            if previous is not None:
                previous._saved[module] = each.save()
            if module in self._saved:
                each.restore(self._saved[module])
            else:
                each.renew()


class PickledGenerators:
    """The generators that a program holds. Pickle this after the program, in the same pickle.

    Each agent's copy gets a seed made of its row and a number drawn from the original. So a seeded
    original gives the same run again, and one that serves two runs gives two different ones.
    """

    def __init__(self, agents: int) -> None:
        self._agents = agents
        self._found: list[tuple[Any, int]] = []
        self._spawners: list[np.random.SeedSequence] = []

    def reduce(self, obj: Any) -> Any:
        """For a pickler's `reducer_override`. A global generator stands for the receiver's own."""
        torch_kind = getattr(sys.modules.get("torch"), "Generator", ())
        kinds = random.Random, np.random.RandomState, np.random.BitGenerator, torch_kind
        if isinstance(obj, kinds):
            for module, each in _globals().items():
                if obj is each.generator:
                    return _global_generator, (module,)
            self._found.append((obj, _draw(obj)))
        elif isinstance(obj, np.random.SeedSequence):
            self._spawners.append(obj)
        return NotImplemented

    def seed_for(self, row: int) -> None:
        """If the program has one for each agent, all seeded alike, they stay alike."""
        for seeds in self._spawners:  # each stays the same seed, but spawns other children
            first = seeds.n_children_spawned + row * (_MOST_CHILDREN // self._agents)
            state: dict[str, Any] = {**seeds.state, "n_children_spawned": first}
            seeds.__init__(**state)
        alike = Counter(drawn for _, drawn in self._found)
        for generator, drawn in self._found:
            _seed(generator, [drawn] if alike[drawn] >= self._agents else [drawn, row])


def _draw(generator: Any) -> int:
    """A `numpy.random.Generator` is not listed, as its state is all in its bit generator."""
    if isinstance(generator, random.Random):
        return generator.getrandbits(64)
    if isinstance(generator, np.random.RandomState):
        return int.from_bytes(generator.bytes(8))
    if isinstance(generator, np.random.BitGenerator):
        return int.from_bytes(np.random.Generator(generator).bytes(8))
    torch: Any = sys.modules["torch"]
    return int(torch.randint(2**62, (), generator=generator, device=generator.device))


def _seed(generator: Any, entropy: Sequence[int]) -> None:
    seeds = np.random.SeedSequence(entropy)
    number = int(seeds.generate_state(1, np.uint64)[0])
    # NumPy has no other way to seed a bit generator in place, with the children that it spawns.
    if isinstance(generator, np.random.BitGenerator):
        generator.__init__(seeds)
    elif isinstance(generator, np.random.RandomState):
        generator.__init__(np.random.MT19937(seeds))
    elif isinstance(generator, random.Random):
        generator.seed(number)
    else:
        generator.manual_seed(number)
