"""From recordings to shards, and from shards to batches. Only this package imports TensorFlow."""
