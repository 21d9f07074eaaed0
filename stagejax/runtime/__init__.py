"""The process and its hardware: devices, hosts, signals, the compilation cache, the allocator."""
