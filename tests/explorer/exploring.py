"""Open the explorer's state in this process, and work its controls."""

from fracframe.explorer.exploration import Exploration
from fracframe.explorer.launching import start_of
from fracframe.explorer.parts import cards_of
from fracframe.running.spec import RunSpec

HOSTILE = '<img src=x onerror="window.hit=1"> $$a$$ {{ 1 }} \'"\nimport os # \\'
SIRS = """
name = "sirs"
t_end = 60
infected = ["I"]
[states]
S = 990
I = { value = 10, description = "infectious", source = "a survey" }
R = 0
[parameters]
beta = 0.5
days = 10
gamma = "1/days"
w = 0.01
[flows]
"S -> I" = "beta*S*I/(S + I + R)"
"I -> R" = "gamma*I"
"R -> S" = "w*R"
"""


def opened(model, operator="caputo", data=None, **keywords):
    return Exploration(start_of(model, RunSpec.of(operator, **keywords), data))


def work(exploration, *changes):
    """Each change is "name=text", and is sent alone."""
    for change in changes:
        exploration.change([change.partition("=")[::2]])
    return exploration


def answers(exploration):
    while exploration.answers.pending:
        exploration.learn(exploration.answers.job())
    return {name: card.value for name, card in cards_of(exploration).items()}


def said(exploration):
    return " ".join(f"{level}: {text}" for level, text in exploration.messages())
