"""What is shown of a lane when an environment is rendered."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Scene:
    """A heading; the last decision and arrival, or None at the start; and each side's counts."""

    heading: str
    last: tuple[str, str] | None
    left: dict[str, int]
    right: dict[str, int]

    @property
    def lines(self) -> list[str]:
        """The three lines of text above the stock."""
        if self.last is None:
            return [self.heading, "decision: none yet", "nothing has arrived"]
        return [self.heading, f"decision: {self.last[0]}", f"then arrived: {self.last[1]}"]
