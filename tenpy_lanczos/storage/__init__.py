"""Files that survive a kill: the vector store, the output and its lock."""
