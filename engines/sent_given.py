"""A program's params and seed on their way to the processes of a live run."""

import pickle
from typing import NamedTuple

from ..agents.given import Given, checked_params
from ..errors import InputError
from ..strategies.pickling import definition_of, dumps, modules_beside
from ..wording import option_name
from .generators import PickledGenerators


class SentGiven(NamedTuple):
    """The params are pickled as a program is, with the code of any functions among them."""

    given: Given = Given()
    params: bytes = b""

    def load(self, rows: list[int]) -> Given:
        if not self.params:
            return self.given._replace(rows=rows)
        params, generators = pickle.loads(self.params)
        generators.seed_for(rows[0])
        return self.given._replace(params=checked_params(params), rows=rows)


def send_given(given: Given, agents: int) -> SentGiven:
    if not (params := given.params):
        return SentGiven(given)
    generators = PickledGenerators(agents)
    modules = {m for value in params.values() for m in modules_beside(definition_of(value))}
    try:
        pickled = dumps((params, generators), modules, generators.reduce)
    except Exception as error:
        raise InputError(
            f"{option_name('params')} cannot be sent to the agents' processes ({error}); create "
            "such objects inside the program"
        ) from error
    return SentGiven(given._replace(params={}), pickled)
