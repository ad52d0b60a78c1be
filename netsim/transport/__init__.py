"""TCP: a source that reacts to the network, with its acknowledgements as packets on a return path."""
