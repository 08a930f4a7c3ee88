"""The true transition from a Monte Carlo simulation with finite-size scaling. Start reading at `simulation.py`.

| step | modules |
|---|---|
| the sample | `geometry` and `shapes` say which; `sample` lays it out as arrays |
| the updates | `updates` flips single spins, and `clusters` clusters; both on the `lanes`, with `random_numbers` |
| the measurements | `energy`, and `order` with `sublattice_flips` |
| one run | `tempering` and `reweighting` make a batch (`batches`) |
| a first look | `survey` compares two `scans`, starting from a `hint` |
| the sizes | `sequence` adds them, with `windows` and `pace`; `sizes` holds their curves; `study` decides what to run |
| finite-size scaling | `scaling` fits, with the priors of `universality`; `evidence` says what the sizes show |
| first-order transitions | `coexistence` integrates free energies, by the rules of `integration` |
| the result | `findings` |
| a fixed composition | the package `alloy` |
| the budget and the threads | `resources` |

These words are used throughout:

| word | meaning |
|---|---|
| piece | a connected part of the lattice, such as one layer. Its *rank* is the number of dimensions that it spans |
| lane | one replica of the sample. The 64 lanes are stored side by side, and updated by vector instructions |
| ladder | replicas at a series of temperatures, the *rungs*, which they exchange in parallel tempering |
| move, step | a move is two sweeps, perhaps with a cluster update. A step is several moves and one measurement |
| size | all runs on samples of one shape. A *round* shape is equally long each way, in correlation lengths |
| window | the range of beta that a size's ladders span |
| rounding | 1 / sqrt(Var E): the range of beta over which a size smears the transition out |
| star | a wavevector with its symmetric images |
| nominal second | the unit of work. It is counted from the sweeps, and is about a second of one core |
"""
