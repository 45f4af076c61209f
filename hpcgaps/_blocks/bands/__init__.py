"""What all blocks share that sample a fixed number of sources with tempered ensembles."""
