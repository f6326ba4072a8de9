"""The parts of `bench`: what it times, how, and the files that it writes."""
