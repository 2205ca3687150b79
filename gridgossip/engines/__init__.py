"""How a run advances: message by message, in lockstep, or in the compiled loop."""
