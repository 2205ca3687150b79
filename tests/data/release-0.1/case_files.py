from gridgossip.grid.kron import kron_coefficients
from gridgossip.grid.power_flow import solve_power_flow
from gridgossip.inputs.case import load_case

grid = load_case("case118")
flow = solve_power_flow(grid)
B, B0, B00 = kron_coefficients(grid)
print(grid.buses.load_mw[grid.index(59)], f"{flow.loss_mw:.4f}")
print(f"{flow.p_mw @ B @ flow.p_mw + B0 @ flow.p_mw + B00:.4f}")
