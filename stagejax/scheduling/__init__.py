"""Which job runs where, and when: placement, the job queue, and workers."""
