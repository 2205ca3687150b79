"""Real-time dispatch on shift factors that are measured, and not taken from a model.

After Van Horn, Domínguez-García and Sauer, "Measurement-Based Real-Time Economic Dispatch". The ISO in
`operator` aligns the PMUs' frames in a `window`. The true grid is in `plant`, and the scoring in `verdict`.
"""

from gridgossip.protocols.measured_dispatch.protocol import MeasuredDispatch

__all__ = ["MeasuredDispatch"]
