"""The generators' own program, with averages and maxima that are exact and take no time."""

from collections import deque
from types import SimpleNamespace

import numpy as np

import gridgossip
from gridgossip.agents.generator import LossRow
from gridgossip.protocols.dispatch.reach import bounded_problem
from gridgossip.protocols.dispatch.verdict import Verdict, tolerance
from gridgossip.protocols.dispatch.zones import dispatch


def ask(combine):
    def question(value, *_, **__):
        return (yield combine, value)

    return question


def run_exactly(system, defended=False, **params):
    """Returns the `agents`, their `outputs`, the `optimum`, whether they are `right`, and the `questions`."""
    scenario = gridgossip.load_scenario({"protocol": "lambda-iteration", "system": system, "params": params})
    fleet = scenario.system.fleet(scenario.params)
    problem, reach = bounded_problem(scenario.system, fleet)
    told, losses = scenario.params.told(problem, reach, defended), problem.losses
    agents = [
        SimpleNamespace(
            index=k,
            unit=unit,
            count=len(fleet),
            share_mw=problem.demand / len(fleet),
            loss_row=losses and LossRow(k, losses.B[k], losses.B0[k], losses.B00),
            average=ask(np.mean),
            maximum=ask(np.max),
            passes=0,
            recent=deque(maxlen=1),
            trouble=None,
        )
        for k, unit in enumerate(fleet)
    ]
    verdict = Verdict(problem, scenario.params, {})
    programs, answer, questions = [dispatch(agent, told) for agent in agents], None, []
    while asked := [question for program in programs if (question := resume(program, answer))]:
        (combine,) = {combine for combine, _ in asked}
        assert len(asked) == len(agents)
        answer = combine([value for _, value in asked], axis=0)
        questions.append(combine)
    outputs = np.array([agent.output for agent in agents])
    error = verdict.errors(outputs[None])[0]
    right = error <= tolerance(problem, told) and not agents[0].trouble
    return SimpleNamespace(
        agents=agents, outputs=outputs, optimum=verdict.optimum, error=error, right=right, questions=questions
    )


def resume(program, answer):
    try:
        return program.send(answer)
    except StopIteration:
        return None
