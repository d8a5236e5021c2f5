"""Makes a failing history as short and as plain as it can be while it still fails."""

from tests.oracle.player import play

_OPTIONS = "bidirectional", "protect", "max_loss", "sends", "starts_in", "ends_in", "port"


def shrink(history, kind):
    """A history that shows the same kind of fault, and from which no single step can be taken."""
    while True:
        shorter = _without_steps(history, kind)
        plainer = _without_options(shorter, kind)
        if plainer == shorter:
            return shorter
        history = plainer


def _without_steps(history, kind):
    size = max(1, len(history.steps) // 2)
    while size:
        length = len(history.steps)
        for start in reversed(range(0, length, size)):
            steps = history.steps[:start] + history.steps[start + size :]
            if kind in play(candidate := history._replace(steps=steps)):
                history = candidate
        if size > 1 or len(history.steps) == length:
            size //= 2
    return history


def _without_options(history, kind):
    if history.slow_host and kind in play(candidate := history._replace(slow_host=False)):
        history = candidate
    for option in _OPTIONS:
        steps = [
            each._replace(arguments={k: v for k, v in each.arguments.items() if k != option})
            for each in history.steps
        ]
        if steps != history.steps and kind in play(candidate := history._replace(steps=steps)):
            history = candidate
    return history
