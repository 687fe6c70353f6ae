"""An option is declared once, as a field of a settings model, and the rest follows from it."""

from typing import Annotated

import pytest
import typer
from pydantic import Field
from typer.testing import CliRunner

from deadbeat.agents.options import JoinOptions, SwarmOptions
from deadbeat.agents.settings import AgentSettings
from deadbeat.cli.options import options_of, takes
from deadbeat.engines.experiment import AGENT_OPTIONS
from deadbeat.engines.scenario import Scenario, ScenarioOptions
from deadbeat.engines.settings import EngineOptions, EngineSettings
from deadbeat.inputs.strategy.channel import ChannelOptions
from deadbeat.inputs.strategy.choice import StrategyOptions
from deadbeat.network.protocol.budgets import LimitOptions, Limits
from deadbeat.settings import Option
from deadbeat.strategies.channel import Channel


def keywords(options):
    return set(options.__annotations__)


def test_the_typed_keywords_are_the_declared_options():
    assert keywords(LimitOptions) == set(Limits.options())
    assert keywords(ChannelOptions) == set(Channel.options())
    assert keywords(ScenarioOptions) == set(Scenario.options())
    assert keywords(EngineOptions) == set(EngineSettings.options())
    nested = {"strategy", "seed", *keywords(StrategyOptions), *keywords(LimitOptions)}
    assert keywords(SwarmOptions) - nested == set(AGENT_OPTIONS)
    not_settings = {"name", "count", "key_file"}
    assert {"swarm"} | keywords(JoinOptions) - nested - not_settings == set(AgentSettings.options())


class Extended(AgentSettings):
    polite: Annotated[bool, Option(shared=True)] = Field(default=True, description="Say please.")


@pytest.mark.parametrize(
    ("words", "variables", "expected"),
    [([], {}, "True"), (["--no-polite"], {}, "False"), ([], {"DEADBEAT_POLITE": "0"}, "False")],
)
def test_a_new_field_is_an_option_that_agents_compare(words, variables, expected):
    app = typer.Typer()

    @app.command()
    @takes(options_of(Extended))
    def command(**given):
        print(Extended.of(**given).shared["--polite"])

    assert CliRunner().invoke(app, words, env=variables).stdout.strip() == expected
