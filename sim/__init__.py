"""Simulation: the cocotb bench, the bulk Verilator harness and the Monte Carlo engine."""
