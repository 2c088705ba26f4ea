"""What every layer shares: arrays, files, threads, plug-ins and the machine."""
