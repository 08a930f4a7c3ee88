"""Monte Carlo of a binary alloy: the hottest point at which one composition is no longer one disordered phase.

| step | modules |
|---|---|
| the driver; start reading here | `onset`, with `runner` |
| replicas at a fixed field or composition | `ensemble` |
| the disordered alloy and its free energy | `isopleth` |
| a first-order transition | `precipitation` anneals `structures`, and seeks each one's common `tangent` |
| a continuous one | `ordering`, from points of the `boundary` at fixed fields, and their `interpolation` |
| the top of a miscibility gap | `unmixing` |
"""
