"""An expression graph to machine code."""
