"""The process and its hardware: the mesh, hosts, preemption, the compilation cache."""
