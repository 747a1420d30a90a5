"""Live sources, and servers that let a file stand in for one."""
