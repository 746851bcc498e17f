"""Running stages: their store, Lightning's trainer, checkpoints, batches and optimisers."""
