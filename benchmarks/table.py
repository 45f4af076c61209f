"""One line of the table, and whether it meets its target."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Target:
    limit: float
    at_least: bool
    form: str

    def met_by(self, value: float) -> bool:
        return value >= self.limit if self.at_least else value <= self.limit


def speed_up(limit: float) -> Target:
    return Target(limit, True, "{:.3g}×" if limit < 10 else "{:.1f}×")


def cost(limit: float) -> Target:
    return Target(limit, False, "{:.3g}×")


def efficiency(limit: float) -> Target:
    return Target(limit, True, "{:.0%}")


def share(limit: float) -> Target:
    return Target(limit, False, "{:.1%}")


@dataclass(frozen=True)
class Line:
    work: str
    against: str
    target: Target
    measured: float
    ours: float
    """In seconds, like `theirs`."""
    theirs: float
    accuracy: str
    accurate: bool
    capped: bool = False
    """The peer was stopped unfinished, so its time and the ratio are lower bounds."""

    def markdown(self) -> str:
        target, bound = self.target, "> " * self.capped
        verdict = "met" if target.met_by(self.measured) else "**not shown**" if self.capped else "**missed**"
        cells = (
            self.work,
            self.against,
            f"{'≥' if target.at_least else '≤'} {target.form.format(target.limit)}",
            bound + target.form.format(self.measured),
            duration(self.ours),
            bound + duration(self.theirs),
            self.accuracy,
            verdict if self.accurate else "**missed** (accuracy)",
        )
        return f"| {' | '.join(cells)} |"


def duration(seconds: float) -> str:
    unit, name = (1, "s") if seconds >= 0.9995 else (1e-3, "ms") if seconds >= 0.9995e-3 else (1e-6, "µs")
    return f"{seconds / unit:.3g} {name}"
