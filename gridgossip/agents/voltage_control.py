"""The voltage controller (42), (43) and (46) to (49) of Kölsch et al.: local, and idle within bounds."""

from dataclasses import dataclass, replace


@dataclass(slots=True)
class VoltageControl:
    """Pushes a generator's excitation, or an inverter's voltage, back between `low` and `high`."""

    value: float
    low: float
    high: float
    gain: float
    """The period over the controller's time constant. It is well above 1, so the step is implicit."""
    push_up: float = 0.0
    push_down: float = 0.0

    @property
    def idle(self) -> bool:
        return self.low <= self.value <= self.high and not (self.push_up or self.push_down)

    def step(self) -> float:
        """Take one backward Euler step, and return the new value."""
        stiffness = self.gain**2
        # Each multiplier stays positive if the new value is beyond its edge.
        lower, upper = self.low + self.push_up / self.gain, self.high - self.push_down / self.gain
        overlap = stiffness * max(0.0, lower - upper)
        up, down = self.value < lower + overlap, self.value > upper - overlap
        self.value = (self.value + stiffness * (up * lower + down * upper)) / (1 + stiffness * (up + down))
        self.push_up = max(0.0, self.gain * (lower - self.value))
        self.push_down = max(0.0, self.gain * (self.value - upper))
        return self.value

    def final_value(self, most_steps: int) -> float:
        """Where it settles, which depends on where it starts. The controller itself does not move."""
        trial = replace(self)
        for _ in range(most_steps):
            if trial.idle:
                break
            trial.step()
        return trial.value
