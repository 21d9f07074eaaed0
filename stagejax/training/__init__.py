"""The loss, the step, the loop and what a run stores."""
