"""Physics with no agents: cases, costs, power flow and the central reference solvers."""
