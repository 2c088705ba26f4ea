"""Speed, memory and quality beside the peers. Run them with `make bench`."""
