"""Physics: grids, power-flow engines, limits and unit models. No I/O but loading a grid."""
