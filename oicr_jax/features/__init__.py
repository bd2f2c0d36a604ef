"""A frozen backbone's output for each photo: computed once, and kept on disk."""
