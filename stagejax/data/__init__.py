"""From recordings to shards, and from shards to batches. Only this room imports TensorFlow."""
