"""From raw reads to candidate inserts: primers, pairs, clusters and consensus. Knows no pool format."""
