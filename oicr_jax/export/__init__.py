"""From a detector to something to share or to deploy."""
