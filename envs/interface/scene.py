"""What is shown of a lane when an environment is rendered."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scene:
    """Words about a lane, and its stock.

    Attributes:
        heading: the problem and the step.
        last: the last decision and what then happened; None at the start of an episode.
        stores: by each store's name, the count of each kind of part in it.
        facing: whether the stores are a left and a right side, to be drawn back to back.
    """

    heading: str
    last: tuple[str, str] | None
    stores: dict[str, dict[str, int]]
    facing: bool = False

    @property
    def lines(self) -> list[str]:
        """The three lines of text above the stock."""
        if self.last is None:
            return [self.heading, "decision: none yet", "nothing has arrived"]
        return [self.heading, f"decision: {self.last[0]}", f"then {self.last[1]}"]
