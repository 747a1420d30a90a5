"""Causal signal processing. Arrays in, arrays out: no I/O, threads or clocks."""
