"""What turns commands into forces, and limits them: one to a file."""
