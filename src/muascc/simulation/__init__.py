"""The simulator, which encodes, carries, decodes and scores images for a plan or a send."""
