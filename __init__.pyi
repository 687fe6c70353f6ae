"""The public names, for type checkers and for the lazy imports of __init__.py."""

from . import programs as programs
from .agents.api import Agent as Agent
from .agents.api import BlockingAgent as BlockingAgent
from .agents.api import join as join
from .agents.api import join_blocking as join_blocking
from .agents.messaging.mailbox import Message as Message
from .agents.result import Result as Result
from .coordinator.run import Run as Run
from .engines.simulate import load as load
from .engines.simulate import simulate as simulate
from .errors import DeadbeatError as DeadbeatError
from .errors import InputError as InputError
from .errors import LimitError as LimitError
from .errors import MismatchError as MismatchError
from .errors import SwarmError as SwarmError
from .strategies.rule import Rule as Rule
from .studies.analysis import analyze as analyze
from .studies.analysis import block_kronecker as block_kronecker
from .studies.analysis import to_networkx as to_networkx
from .studies.analysis import to_sparse as to_sparse
from .studies.assertions import assert_limits as assert_limits
from .studies.comparison import compare as compare
from .studies.optimization import optimize as optimize
from .studies.plan import plan as plan
from .studies.sweep import sweep as sweep
